/* What a check, a scrub or a repair found. No lock guards a report: it belongs to its caller. */
#pragma once

#include "base/progress.h"
#include "store/read.h"

enum problem_kind {
    PROBLEM_BACKEND_MISSING,
    PROBLEM_BACKEND_BLANK,
    PROBLEM_BACKEND_FOREIGN,
    PROBLEM_LABEL_DAMAGED,
    PROBLEM_JOURNAL_DAMAGED,
    PROBLEM_JOURNAL_BEHIND,
    PROBLEM_JOURNAL_GAP,
    PROBLEM_DIVERGED,
    PROBLEM_RECORD_MALFORMED,
    PROBLEM_INODE_MISSING,
    PROBLEM_SNAPSHOT_MISSING,
    PROBLEM_COUNTER_LOW,
    PROBLEM_ENTRY_DANGLING,
    PROBLEM_ENTRY_WRONG,
    PROBLEM_DIRECTORY_LINKED_TWICE,
    PROBLEM_PARENT_WRONG,
    PROBLEM_LINK_COUNT,
    PROBLEM_ORPHAN,
    PROBLEM_RECORD_OWNERLESS,
    PROBLEM_TARGET_MISSING,
    PROBLEM_EXTENT_OVERLAP,
    PROBLEM_EXTENT_PAST_END,
    PROBLEM_SPACE_ACCOUNT,
    PROBLEM_SHARD_MISSING,
    PROBLEM_SHARD_CORRUPT,
    PROBLEM_DATA_LOST,
    PROBLEM_STRAY_FILE,
    PROBLEM_KINDS,
};

struct problem {
    enum problem_kind kind;
    char *backend; /* May be NULL. */
    char *detail;
    bool fixed;
};

struct lost_file {
    char *path;
    uint64_t inode;
    range_list ranges;
};

#define LISTED_PROBLEMS 1000 /* Of each kind. The rest are only counted. */

/* All zeros is the empty report. */
struct report {
    ARRAY(struct problem) problems;
    uint64_t counts[PROBLEM_KINDS];
    ARRAY(struct lost_file) lost_files;
    uint64_t checked_bytes, transferred_bytes; /* Of shards: read, and of those, moved here. */

    struct progress progress;
};

/* Takes a NULL report. */
void report_add(struct report *report, enum problem_kind kind, const char *backend,
                const char *format, ...) PRINTF_LIKE(4);
uint64_t report_total(const struct report *report);
void report_swap_losses(struct report *a, struct report *b);
void report_free(struct report *report);
