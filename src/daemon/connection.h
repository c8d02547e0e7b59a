/*
 * Messages on the control socket: one JSON object a line. A client sends one request. It gets any
 * number of {"progress": ...} and {"part": [...]} messages, then a reply, which has "error" if the
 * request failed. The parts go before the reply's "items".
 */
#pragma once

#include "base/bytes.h"
#include "base/digest.h"
#include "base/json.h"
#include "daemon/host_lock.h"

#define REQUEST_LIMIT (256 * KIB)

struct connection {
    int socket;
    struct buffer unread;
    /* The rest is a client's. */
    struct id pool;
    int64_t patience; /* With a process that answers nobody, as one that is stopped. */
    bool timed_out;
};

/*
 * Returns -ENOENT if no process serves the pool, -EACCES if another user's does, and -ETIMEDOUT if
 * it has long stopped taking calls. To root, a stranger's process is none.
 */
int connection_connect(const struct id *pool, struct connection *connection);
/* The same for any socket of a pool's. Such a connection cannot be awaited. */
int connection_connect_at(const struct host_path *path, struct connection *connection);
/* The caller must hold the pool's lock. Returns the socket. */
int connection_listen(const struct host_path *path, mode_t mode);
/* Removes the socket's name, and makes accept(2) fail with EINVAL. */
void connection_stop_listening(struct connection *listener, struct host_path path);
void connection_close(struct connection *connection);

/* The other end's user and process; false if the kernel does not say. */
bool connection_peer(int socket, uid_t *user, pid_t *process);

/* Unless `may_wait`, a message that the socket has no room for is dropped. */
int connection_send(int socket, const json_t *message, bool may_wait);
/* NULL at the end, or for a message longer than `limit` or that is no object. */
json_t *connection_receive(struct connection *connection, size_t limit);
/* The same for a client. It waits for however long the process shows that it is alive. */
json_t *connection_await(struct connection *connection);
json_t *connection_parse(struct span line);
