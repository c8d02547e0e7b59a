/*
 * An open pool that answers requests. The daemon is one, and so is a command on a pool that is not
 * mounted, so each request is written once and works either way.
 */
#pragma once

#include "base/json.h"
#include "config/config.h"
#include "fuse/mount.h"
#include "pool/pool.h"
#include "upkeep/report.h"

struct service {
    pthread_rwlock_t gate; /* Requests pass through it. Shut while `pool` stops or is replaced. */
    struct pool *pool;
    struct id id; /* Of its lock and sockets: the pool's, or a follower's own. */
    struct id pool_id;
    char *config_path;
    char *mountpoint; /* These two are NULL unless it is mounted. */
    struct mount *mount;
    struct supervisor *supervisor;
    atomic_bool read_only; /* The mount is, although the pool may be writable for its upkeep. */
    struct events *events;
    struct control *control;
    bool is_public; /* Mounted by root, or open to other users. */
    struct public_status *public_status;
    int lock;
    atomic_bool impatient; /* The owner would rather lose changes than wait for backends. */
    pthread_t tidier;
    bool has_tidier;
    bool changing; /* The pool's lock. One request at a time edits the config. */
};

/* Whoever has asked. */
struct asker {
    struct progress progress;
    /* Optional: takes a part of a long reply. It gets the progress's context, and may block. */
    int (*send)(void *context, const json_t *part);
};

/* A request being answered. */
struct call {
    struct service *service;
    const json_t *request;
    json_t *reply;
    struct progress progress;
    int (*send)(void *context, const json_t *part);
    struct why why;
};

/* Takes over the pool's lock, whatever the result. Does not start upkeep. */
int service_open(const struct config *config, struct pool_options options, int lock,
                 const char *mountpoint, struct service **service, struct why *why);
/* Starts answering on the control socket; with `upkeep`, also the background work. */
int service_start(struct service *service, bool upkeep, struct why *why);
/* Closes the pool, tells whoever waits for that how it went, and releases the lock. */
int service_close(struct service *service, struct why *why);

/* Holds up requests, and ends the background work; and the reverse. */
void service_pause(struct service *service);
void service_resume(struct service *service);

/* The replies to "hello", and for a mount to "remount". These are called outside the gate. */
json_t *service_greet(const struct service *service);
json_t *service_remount(struct service *service, const json_t *request);
/* Returns the reply. Takes the pool's lock itself. */
json_t *service_answer(struct service *service, const json_t *request, struct asker asker);

/* Whether the request with this name needs a writable pool. */
bool request_writes(const char *name);

/* Handlers, called with the pool's lock. Each fills the reply, or `why`. */
int answer_status(struct call *call);
int answer_add(struct call *call);
int answer_remove(struct call *call);
int answer_replace(struct call *call);
int answer_offline(struct call *call);
int answer_online(struct call *call);
int answer_clear(struct call *call);
int answer_convert(struct call *call);
int answer_set(struct call *call);
int answer_key_add(struct call *call);
int answer_key_remove(struct call *call);
int answer_snapshot_create(struct call *call);
int answer_snapshot_list(struct call *call);
int answer_snapshot_diff(struct call *call);
int answer_snapshot_delete(struct call *call);
int answer_snapshot_rollback(struct call *call);

/* For a handler: takes over an item of the reply's "items", which may be very many. Waits. */
int call_add_item(struct call *call, json_t *item);

/* With the pool's lock, which these let go of meanwhile. */
int service_load_config(struct service *service, struct config *config, struct why *why);
/* Without the pool's lock: opens the pool once more, from the config as it now is. */
int service_open_again(struct service *service, const struct pool_options *options,
                       struct pool **pool, struct why *why);
/* Without the lock: moves the mount to that pool, and closes whichever is then unused. */
int service_move_to(struct service *service, struct pool *fresh, struct why *why);
/* Saves an edited config, and makes it the pool's. */
int service_adopt_config(struct service *service, struct config *config, struct why *why);
/* Drops from the config the backends that have finished leaving. Call while `changing`. */
int service_tidy_config(struct service *service, struct why *why);
/* A thread for that: upkeep finishes a `remove` or `replace` that was cut short, with no command.
 */
void *service_tidier_run(void *service);
