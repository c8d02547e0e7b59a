/*
 * A mounted pool's status for every user of the host, without file names or the config's secrets.
 * It has a socket of its own, which takes no request: it gives one line of JSON to whoever
 * connects. So no user can keep the pool's owner from the control socket.
 */
#pragma once

#include "daemon/service.h"

/* NULL, with a line in the log, if the socket cannot be made. */
struct public_status *public_status_start(struct service *service);
/* Before the pool is closed. Takes NULL. */
void public_status_stop(struct public_status *server);

/*
 * The client's side, for the pool with that id; or with a zero id, for the one with that config.
 * NULL if no daemon that is trusted answers.
 */
json_t *public_status_ask(const struct id *pool, const char *config_path);
