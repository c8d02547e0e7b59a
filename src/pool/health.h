/* The state of the pool and of each backend, worked out from the roster and the layouts. */
#pragma once

#include "pool/pool.h"
#include "pool/shortage.h"

enum pool_state {
    POOL_HEALTHY,
    POOL_DEGRADED,
    POOL_REBUILDING,
    POOL_FAILED
};

enum backend_state {
    BACKEND_ONLINE,
    BACKEND_REBUILDING,
    BACKEND_MISSING,
    BACKEND_FAULTED,
    BACKEND_FOREIGN,
    BACKEND_OFFLINE,
    BACKEND_REMOVING,
    BACKEND_SPARE,
    BACKEND_DIVERGED,
    BACKEND_UNUSED, /* In the config, but no member. */
};

const char *pool_state_name(enum pool_state state);
const char *backend_state_name(enum backend_state state);

/* The pointers are good until the next wait. */
struct backend_health {
    const struct member *member; /* NULL for a site without one. */
    const struct site *site;     /* NULL if the config has no place for the member. */
    const char *name, *note;     /* The note may be NULL. */
    enum backend_state state;
};

struct health {
    enum pool_state state;
    int tolerance;     /* More backends that the worst-placed data survives losing. */
    bool has_loss;     /* Some data cannot be read. */
    bool has_majority; /* Enough members are there for a mount that writes. */
    bool suspended;    /* Writes fail until backends return. */
    enum shortage shortage;
    uint64_t to_rebuild;
    ARRAY(struct backend_health) backends; /* The caller frees the items. */
};

struct health health_assess(struct pool *pool);

/* Whether so many backends are away that no data could be stored, even once upkeep has caught up.
 */
bool health_lacks_backends(struct pool *pool);
