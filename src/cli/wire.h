/*
 * Messages on the control socket: one JSON object a line. A client sends one request. It gets any
 * number of {"progress": ...} messages, then a reply, which has "error" if the request failed.
 */
#pragma once

#include "base/bytes.h"
#include "base/digest.h"
#include "cli/json.h"

#define REQUEST_LIMIT (256 * KIB)

struct wire {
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
int wire_connect(const struct id *pool, struct wire *wire);
/* The caller must hold the pool's lock. Returns the socket. */
int wire_listen(const struct id *pool);
void wire_close(struct wire *wire);

/* The other end's user and process; false if the kernel does not say. */
bool wire_peer(int socket, uid_t *user, pid_t *process);

/* Unless `may_wait`, a message that the socket has no room for is dropped. */
int wire_send(int socket, const json_t *message, bool may_wait);
/* NULL at the end, or for a message longer than `limit` or that is no object. */
json_t *wire_receive(struct wire *wire, size_t limit);
/* The same for a client. It waits for however long the process shows that it is alive. */
json_t *wire_await(struct wire *wire);
json_t *wire_parse(struct span line);
