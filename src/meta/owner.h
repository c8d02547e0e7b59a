/*
 * Owner notes: how hosts that share backends keep to one writer (invariant 13).
 *
 * A mount leaves a note on each member, named for its epoch and host, and removes all earlier
 * ones. A writer opens its own note after every journal write and before every deletion, so it
 * learns of a successor before it acknowledges anything that the successor could have missed.
 */
#pragma once

#include "backend/owner_note.h"
#include "meta/meta.h"

struct owner_path {
    char text[96];
};

/* Where the writer of the latest epoch may be, by rising danger. */
enum owner_whereabouts {
    OWNER_GONE,     /* It ended, or it would have the lock that we hold. */
    OWNER_DOUBTFUL, /* On a machine with our id: a past boot of this one, a container or a clone. */
    OWNER_ELSEWHERE,
};

struct last_owner {
    uint64_t epoch; /* The highest counter in any note; 0 if there is none. */
    enum owner_whereabouts whereabouts;
    /* These two unless it is gone. */
    char host[NOTE_HOST_SIZE];
    struct owner_path note;
};

/* This epoch's note. */
struct owner_path owner_note(const struct meta *meta);

/* Reads the notes of every member that is present; with `latest`, past any cache. Waits. */
struct last_owner owner_find_last(struct meta *meta, bool latest);
/* Knocks on its note, and returns whether it answered within a few ticks. Waits. */
bool owner_answers(struct meta *meta, const struct last_owner *last);

/* Returns -ESTALE, and stops the pool, if the member has the note of a later writer. Waits. */
int owner_check(struct meta *meta, struct member *member);

/* Leaves our note on the member, checks as above, and removes the earlier notes. Waits. */
int owner_claim(struct meta *meta, struct member *member);

/* Marks our notes as ended, so that any host may mount next. Waits. */
void owner_release(struct meta *meta);
