/*
 * One user's random operations on a few files, beside a model of what they should leave. The model
 * keeps a fingerprint of every state, so invariant 1 can be checked: after a crash the files are
 * in one of the states from the last that was synced to the last that was begun.
 */
#pragma once

#include "base/text.h"
#include "support/rig.h"

#define MODEL_FILES 6
#define MODEL_SNAPSHOTS 2
#define MODEL_ITEMS (MODEL_FILES + MODEL_SNAPSHOTS)

struct model {
    char name[16]; /* Of its directory. */
    struct random random;
    size_t largest; /* File. */
    bool takes_snapshots;
    /* After the files come its snapshots, whose bytes are the fingerprint of the files then. */
    struct model_file {
        bool exists, is_whiteout;
        struct buffer bytes;
    } files[MODEL_ITEMS];

    pthread_mutex_t lock; /* Guards the rest. */
    ARRAY(uint64_t) states;
    size_t synced;
};

struct bounds {
    size_t first, last;
};

/* Makes its directory, and syncs. */
void model_start(struct model *model, struct rig *rig, unsigned user, uint64_t seed,
                 size_t largest);
void model_free(struct model *model);

/* An operation that fails with -EIO or -ENOSPC must change nothing. Returns its result. */
int model_step(struct model *model, struct rig *rig);
/* A step that writes a little, anywhere in the first file. */
int model_scatter(struct model *model, struct rig *rig);
int model_sync(struct model *model, struct rig *rig);

/* The name that one of its snapshots has, if it exists. */
struct phrase model_snapshot_name(const struct model *model, unsigned nth);

/* Take `first` from before a crash, and `last` from after it. Thread-safe. */
struct bounds model_bounds(struct model *model);

/* Returns the fingerprint of the files in the pool. Stops unless it is within the bounds. */
uint64_t model_verify(struct model *model, struct rig *rig, struct bounds bounds);
/*
 * For a follower: sets `*state` to the first from there on that the pool's files are in, and stops
 * if there is none. Returns false if they cannot be read now. Thread-safe.
 */
bool model_find_state(struct model *model, struct rig *rig, size_t *state);
/* The same for the files that were extracted into a directory. */
uint64_t model_verify_copy(struct model *model, const char *directory, struct bounds bounds);
/* Goes on from the files as the pool has them. */
void model_resume(struct model *model, struct rig *rig);
