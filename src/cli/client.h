/* Getting at a pool from a command: through the process that has it open, or by opening it. */
#pragma once

#include "config/config.h"
#include "daemon/connection.h"
#include "daemon/host.h"
#include "pool/pool.h"

/*
 * Returns the pool's lock, waiting for a process that is about to let go of it. If one is serving
 * the pool, returns -EBUSY; *hello, which the caller frees, then says where it is mounted.
 */
int client_lock(const struct id *pool, json_t **hello, struct why *why);

/* Loads a config and takes its pool's lock, for a command that needs the pool to itself. */
int client_take_pool(const char *path, const char *instead, enum root_rights root,
                     struct config *config, struct pool_options *options, struct why *why);

/* Loads the config that POOL, a config's path or a mount point, stands for. */
int client_load_config(const char *pool, struct config *config, struct why *why);

/* Has a request answered, and frees it. Returns the reply, or NULL with the reason. */
json_t *client_ask(const char *pool, json_t *request, struct permissions permissions,
                   struct why *why);

/*
 * The status, in the same way. Of a pool that another user has mounted, it is the public one.
 * `brief` leaves out the list of files that lost bytes.
 */
json_t *client_ask_status(const char *pool, bool brief, struct why *why);

/* Sends a request on a fresh connection. Returns the reply, or NULL if the other end left or hangs.
 */
json_t *client_exchange(struct connection *connection, const json_t *request);
