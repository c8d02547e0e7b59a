#include "meta/checkpoint.h"

#include <errno.h>

#include "meta/journal.h"
#include "meta/presence.h"
#include "meta/stream.h"

#define PART_SIZE (256 * KIB)
#define COPY_AT_ONCE 256 /* Records: a few pages, each of which may have to come from a disk. */
/* A mount keeps a few words in memory for each copy of each commit. */
#define MOST_COMMITS 32768
#define MOST_LOGS 32
#define FEW_LOGS 2 /* Where inodes are short. */

bool checkpoint_is_due(struct meta *meta, bool idle)
{
    uint64_t least = idle ? 256 * KIB : 16 * MIB, most_logs = MOST_LOGS;
    bool possible = false;

    /* Never let a small disk fill up with journal. */
    FOR_EACH_MEMBER(member, meta)
        if (member->current) {
            const struct disk_space *space = &member->site->space;
            least = MIN(least, MAX(space->total / 64, 256 * KIB));
            if (space->total_files && space->available_files < MOST_LOGS)
                most_logs = FEW_LOGS;
            possible |= member_can_start_files(member);
        }
    return possible && (meta->checkpoint.wanted ||
                        meta->checkpoint.journal_bytes > MAX(meta->checkpoint.bytes, least) ||
                        meta->checkpoint.bytes > 2 * index_bytes(meta->index) + least ||
                        meta->head.number - meta->checkpoint.begin > MOST_COMMITS ||
                        meta->checkpoint.journal_files > most_logs);
}

static void copy_index(struct meta *meta, struct stream *stream)
{
    struct scan scan = scan_from(key_of(KEY_XATTR), 0);
    struct buffer changes = {0}, part = {0};
    uint64_t copied = 0;

    for (bool more = true; more && meta->writable;) {
        changes.size = part.size = 0;
        while (changes.size < PART_SIZE && (more = scan_next(meta->index, &scan))) {
            change_encode(&changes, key_span(&scan.key), &scan.value);
            if (++copied % COPY_AT_ONCE == 0)
                meta_give_way(meta);
        }
        checkpoint_part_encode(buffer_span(&changes), meta->key, stream_place(stream), &part);
        stream_put(stream, buffer_span(&part));
        meta_give_way(meta);
    }
    buffer_free(&changes);
    buffer_free(&part);
}

static int publish(struct meta *meta, struct stream *stream)
{
    struct buffer end = {0};
    int error = -EIO;

    /* One that missed a commit meanwhile could not replay this checkpoint. */
    FOR_EACH_ITEM(copy, stream->copies)
        if (!copy->member->current)
            copy->error = -ECANCELED;
    checkpoint_end_encode(&meta->head, meta->key, stream_place(stream), &end);
    stream_put(stream, buffer_span(&end));
    buffer_free(&end);
    stream_publish(stream);
    FOR_EACH_ITEM(copy, stream->copies) {
        if (!copy->error) {
            error = 0;
            copy->error = journal_trim(meta, copy->member, &stream->name, NULL);
        }
        /* Without room for it, a member just goes on with its older checkpoint. */
        if (copy->error && !error_is_full(copy->error))
            member_fail(meta, copy->member, copy->error);
    }
    return error;
}

int checkpoint_write(struct meta *meta, int (*commit)(void *context), void *context)
{
    journal_take_turn(meta);
    journal_rotate(meta);
    journal_end_turn(meta);

    struct journal_name name =
        journal_name_new(JOURNAL_CHECKPOINT, meta->epoch.counter, meta->head.number);
    struct stream stream = stream_new(meta, &name);
    meta->checkpoint.next_begin = name.number;
    uint64_t journal_bytes_before = meta->checkpoint.journal_bytes;
    FOR_EACH_MEMBER(member, meta)
        if (member->current && !member->log_size) /* Or trimming would take later commits. */
            stream_add_member(&stream, member);
    copy_index(meta, &stream);
    meta_touch(meta);
    int error = commit(context);
    if (error)
        stream_abandon(&stream);
    else
        error = publish(meta, &stream);
    if (!error) {
        meta->checkpoint.begin = name.number;
        meta->checkpoint.bytes = stream.written;
        meta->checkpoint.journal_bytes -= journal_bytes_before;
        meta->checkpoint.journal_files = 1;
        meta->checkpoint.wanted = false;
    }
    stream_free(&stream);
    return error;
}
