/*
 * Writes one new journal file to several members, a few MiB at a time. It has a temporary name
 * until it is whole and durable. A member that fails is left out from then on.
 */
#pragma once

#include "meta/meta.h"

struct stream_copy {
    struct member *member;
    int error;
};

struct stream {
    struct meta *meta;
    struct journal_name name, temporary;
    ARRAY(struct stream_copy) copies;
    struct buffer unwritten;
    uint64_t written;
};

struct stream stream_new(struct meta *meta, const struct journal_name *name);
void stream_add_member(struct stream *stream, struct member *member);

/* Where the next record will lie. */
struct record_place stream_place(const struct stream *stream);

/* These wait. */
void stream_put(struct stream *stream, struct span payload);
void stream_publish(struct stream *stream);
void stream_abandon(struct stream *stream);

void stream_free(struct stream *stream);

/*
 * Removes a member's journal files, apart from `checkpoint` and this epoch's logs that start after
 * it. If `only_log` is given, that is the one log to keep. With no `checkpoint`, removes only
 * temporary files. Waits.
 */
int journal_trim(struct meta *meta, struct member *member, const struct journal_name *checkpoint,
                 const struct journal_name *only_log);
