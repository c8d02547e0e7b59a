/*
 * Files in journal/ are runs of frames. A frame's header is checksummed together with the file's
 * name and its own offset. So a reader can look for the next frame after damage, and will not
 * take a user's bytes, or a stale block of another file, for one.
 */
#pragma once

#include "backend/backend.h"

#define FRAME_HEADER_SIZE 20

enum journal_file_kind {
    JOURNAL_LOG,
    JOURNAL_CHECKPOINT,
    JOURNAL_TEMPORARY,
};

struct journal_name {
    enum journal_file_kind kind;
    uint64_t epoch;  /* The counter of the epoch that made the file. */
    uint64_t number; /* A log's first commit; the commit after which a checkpoint began. */
    char text[64];
};

struct journal_path {
    char text[80];
};

/* A name that was never used. */
struct journal_name journal_name_new(enum journal_file_kind kind, uint64_t epoch, uint64_t number);
bool journal_name_parse(const char *text, struct journal_name *name);
struct journal_path journal_path_of(const struct journal_name *name);

void frame_put_header(struct buffer *out, const struct journal_name *file, uint64_t offset,
                      size_t payload_size, uint32_t payload_crc);
/* Adds a whole frame to `out`, whose first byte will lie at offset `base` of the file. */
void frame_put(struct buffer *out, const struct journal_name *file, uint64_t base,
               struct span payload);

/* The size of the frame that `bytes` start with, going by its header; 0 if that is not sound. */
uint64_t frame_size(struct span bytes, const struct journal_name *file, uint64_t offset);
/* Whether `bytes`, read from `offset`, start with a sound frame. */
bool frame_open(struct span bytes, const struct journal_name *file, uint64_t offset,
                struct span *payload);

struct frame_scan {
    /* Returns false for a payload that makes no sense, which counts as damage. */
    bool (*visit)(struct frame_scan *scan, uint64_t offset, struct span payload);
    uint64_t from; /* Where to start. */
    /* Unless 0: of a file larger than `large`, only so much of the end is read. That sets `from`.
     */
    uint64_t tail, large;
    uint64_t largest;    /* Unless 0: a frame that claims more is damage, and gets no memory. */
    bool stops_at_zeros; /* For a log that is watched, whose padding is not worth reading. */
    bool adrift;         /* It began in the middle, and has met no frame yet. */
    bool damaged;        /* Before a sound frame. */
    bool unreadable;     /* Part of it is, and that counts as damage too. */
    bool torn;           /* After the last one. Zeros there are no damage. */
};

/* For a running job: visits every sound frame of a file, past any cache (invariant 20). */
int frames_scan(struct job *job, const struct journal_name *file, struct frame_scan *scan);
