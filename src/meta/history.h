/*
 * The pool's history, pieced together from several copies of the journal: a checkpoint and the
 * chain of commits after it, each record from whichever copy has it intact (invariant 10).
 * Takes no lock, and waits for I/O.
 */
#pragma once

#include "meta/survey.h"

typedef ARRAY(struct place *) place_list;

/* All zeros is the empty history. */
struct history {
    ARRAY(struct survey *) surveys;
    struct map commits; /* By digest. */
    struct map parts;   /* By checkpoint and offset. */

    bool skimmed;   /* Some survey left something unread. */
    uint64_t floor; /* Unless 0, commits up to this one were not read, and are not in the chain. */

    /* Once traced. The checkpoint's last place is its end; both lists are in order. */
    place_list checkpoint, chain;

    struct {
        const struct place *copy; /* Any in the same file. */
        uint64_t offset;
        struct blob *bytes;
    } window;
    struct record record; /* The last that was read, in the window or in... */
    struct buffer decrypted;
};

enum copy_grade {
    COPY_WHOLE,
    COPY_ROUGH, /* As a crash leaves it: a torn end, the last commit missing, or leftover files. */
    COPY_BEHIND,
    COPY_DAMAGED,
};

/* Waits for the survey, and takes it over. One that failed is dropped, and its error returned. */
int history_add(struct history *history, struct survey *survey);
void history_free(struct history *history);

struct survey *history_survey_of(const struct history *history, struct target target);

/* The highest commit that any copy holds or names; NULL if there is none. */
const struct commit_header *history_newest(const struct history *history);

/* The last by name of the files that were listed and then not there; empty if there is none. */
struct journal_name history_vanished_file(const struct history *history);

/* What an owner calls a history: after the epoch of its last commit. */
struct history_name {
    char text[20];
};

struct history_name history_name_of(const struct commit_header *last);
bool history_is_name(const char *text);
/* The last commit of the history with that name; NULL if no copy has one. */
const struct commit_header *history_find(const struct history *history, const char *name);

/* Whether history_trace would succeed. What was traced stays as it is. */
bool history_is_whole(const struct history *history, const struct digest *head);
/* Finds the newest checkpoint with an unbroken chain to `head`. -ENODATA means a gap. */
int history_trace(struct history *history, const struct digest *head);
/* Whether the chain that was traced has all the commits that such an index lacks. */
bool history_follows_on(const struct history *history, const struct stamp *stamp);
/* For after a gap: the newest whole checkpoint, and commits as far as they follow on from it. */
int history_trace_to_gap(struct history *history);

/* How one copy compares with what was traced. Logs that start after commit `until` are ignored. */
enum copy_grade history_grade(const struct history *history, const struct survey *survey,
                              uint64_t until);
bool history_has_checkpoint(const struct history *history, const struct survey *survey);
