/* A job that reads one member's journal, and lists every record that is intact there. */
#pragma once

#include "meta/frame.h"
#include "meta/record.h"

struct surveyed_file {
    struct journal_name name;
    bool damaged, torn; /* As in struct frame_scan. */
    bool end_unreadable;
    bool vanished;        /* It was listed, and then not there. */
    uint64_t end;         /* Of its last sound frame. */
    uint64_t last_commit; /* Its number, in a log. */
};

/* One copy of one record. */
struct place {
    struct survey *survey;
    unsigned file;
    enum record_kind kind;
    uint64_t offset, size; /* Of the frame. */
    struct commit_header header;
    bool unread; /* It stands for all the parts of a checkpoint, which are taken to be there. */
    struct place *twin; /* The next copy of the same record, once a history links them. */
};

/* All zeros reads everything, for a reader. */
struct survey_plan {
    /*
     * A writer's survey always looks past a network filesystem's cached listing. That touches the
     * directory, so a reader's does it only if the owner notes show that a writer may have been at
     * work.
     */
    bool for_writer;
    bool for_follower; /* Touches nothing, and fills in `notes`. */
    uint64_t large;    /* Unless 0: of a checkpoint that is larger, only the end is read. */
    /* Unless 0: of a log that is, only the commits after this one, and at least the last. */
    uint64_t floor;
};

struct survey {
    struct job job;
    struct target target;
    struct id pool;
    struct secret *key;
    ARRAY(struct surveyed_file) files;
    ARRAY(struct place) places;
    size_t commits;
    bool unsupported; /* It has a sound record of a kind that a later version added. */
    bool skipped_parts, skipped_commits;
    struct survey_plan plan;
    struct survey *earlier;
    char *
        notes; /* The names of the owner notes that were still there after the commits were read. */
};

/* Commits of any other pool count as damage. With a key, so do records that are forged. */
struct survey *survey_start(struct target target, const struct id *pool, struct secret *key,
                            struct survey_plan plan);
/* Reads only what the logs have gained since a survey that succeeded. */
struct survey *survey_start_after(struct survey *earlier);

/* The same for a follower, but the commits after the one with that number are read again. */
struct survey *survey_start_following(struct survey *earlier, uint64_t number);
/* For one of those: whether the writer of that epoch had not been fenced off this member. */
bool survey_vouches_for(const struct survey *survey, const struct id *epoch_id);
const struct journal_name *place_file(const struct place *place);

/* Going by their names and their ends: whether its logs hold the commits after `begin` up to `end`.
 */
bool survey_spans(const struct survey *survey, uint64_t begin, uint64_t end);
/* Whether a log goes on past the start of a later epoch's, as after a crash. */
bool survey_has_overlap(const struct survey *survey);

/* Whether the end of its newest log could not be read, and may hide later commits. */
bool survey_may_miss_commits(const struct survey *survey);
