/* A job that reads one member's whole journal and lists every record that is intact there. */
#pragma once

#include "meta/frame.h"
#include "meta/record.h"

struct surveyed_file {
    struct journal_name name;
    bool damaged, torn; /* As in struct frame_scan. */
    bool end_unreadable;
    uint64_t end; /* Of its last sound frame. */
};

/* One copy of one record. */
struct place {
    struct survey *survey;
    unsigned file;
    enum record_kind kind;
    uint64_t offset, size; /* Of the frame. */
    struct commit_header header;
    struct place *twin; /* The next copy of the same record, once a history links them. */
};

struct survey {
    struct job job;
    struct target target;
    struct id pool;
    ARRAY(struct surveyed_file) files;
    ARRAY(struct place) places;
    size_t commits;
    bool unsupported; /* It has a sound record of a kind that a later version added. */
    bool for_writer;
    struct survey *earlier;
};

/*
 * Commits of any other pool count as damage. A writer's survey always looks past a network
 * filesystem's cached listing. That touches the directory, so a reader's does it only if the owner
 * notes show that a writer may have been at work.
 */
struct survey *survey_start(struct target target, const struct id *pool, bool for_writer);
/* Reads only what the logs have gained since a survey that succeeded. */
struct survey *survey_start_after(struct survey *earlier);

const struct journal_name *place_file(const struct place *place);

/* Whether the end of its newest log could not be read, and may hide later commits. */
bool survey_may_miss_commits(const struct survey *survey);
