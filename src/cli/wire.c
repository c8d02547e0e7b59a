#include "cli/wire.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "cli/host.h"

#define READ_AT_ONCE (64 * KIB)

static struct sockaddr_un address_of(const struct id *pool)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", host_socket_path(pool).text);
    return address;
}

bool wire_peer(int socket, uid_t *user, pid_t *process)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size))
        return false;
    *user = peer.uid;
    *process = peer.pid;
    return true;
}

int wire_connect(const struct id *pool, struct wire *wire)
{
    struct sockaddr_un address = address_of(pool);
    uid_t user;
    pid_t process;

    *wire = (struct wire){.socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};
    int error =
        wire->socket < 0 || connect(wire->socket, (struct sockaddr *)&address, sizeof(address))
            ? -errno
            : 0;
    /* The directory is open to all, so whoever answers may be a stranger. */
    if (!error && !(wire_peer(wire->socket, &user, &process) &&
                    (user == 0 || user == geteuid() || geteuid() == 0)))
        error = -EACCES;
    if (error)
        wire_close(wire);
    return error == -ECONNREFUSED ? -ENOENT : error;
}

int wire_listen(const struct id *pool)
{
    struct sockaddr_un address = address_of(pool);
    struct wire wire = {.socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};

    /* Until listen, nobody can connect, so the mode is set in time. */
    if (wire.socket < 0 || (unlink(address.sun_path) && errno != ENOENT) ||
        bind(wire.socket, (struct sockaddr *)&address, sizeof(address)) ||
        chmod(address.sun_path, 0600) ||
        (host_owner() != geteuid() && lchown(address.sun_path, host_owner(), (gid_t)-1)) ||
        listen(wire.socket, 64)) {
        int error = -errno;
        wire_close(&wire);
        return error;
    }
    return wire.socket;
}

void wire_close(struct wire *wire)
{
    if (wire->socket >= 0 && close(wire->socket))
        log_error("cannot close a socket: %s", strerror(errno));
    buffer_free(&wire->unread);
    wire->socket = -1;
}

int wire_send(int socket, const json_t *message, bool may_wait)
{
    struct pollfd room = {.fd = socket, .events = POLLOUT};

    if (!may_wait && poll(&room, 1, 0) <= 0)
        return -EAGAIN;
    char *text = must_have(json_dumps(message, JSON_COMPACT));
    size_t size = strlen(text) + 1;
    int error = 0;
    text[size - 1] = '\n';
    for (size_t done = 0; !error && done < size;) {
        ssize_t part = send(socket, text + done, size - done, MSG_NOSIGNAL);
        error = part < 0 && errno != EINTR ? -errno : 0;
        done += (size_t)MAX(part, 0);
    }
    free(text);
    return error;
}

json_t *wire_parse(struct span line)
{
    json_t *message = json_loadb((const char *)line.data, line.size, 0, NULL);

    if (json_is_object(message))
        return message;
    json_decref(message);
    return NULL;
}

json_t *wire_receive(struct wire *wire, size_t limit)
{
    struct buffer *unread = &wire->unread;

    for (size_t searched = 0; searched <= limit;) {
        const uint8_t *end = searched < unread->size
                                 ? memchr(unread->data + searched, '\n', unread->size - searched)
                                 : NULL;
        if (end) {
            size_t length = (size_t)(end - unread->data) + 1;
            json_t *message = wire_parse(span_of(unread->data, length));
            unread->size -= length;
            memmove(unread->data, unread->data + length, unread->size);
            return message;
        }
        searched = unread->size;
        ssize_t got = recv(wire->socket, buffer_extend(unread, READ_AT_ONCE), READ_AT_ONCE, 0);
        unread->size = searched + (size_t)MAX(got, 0);
        if (got == 0 || (got < 0 && errno != EINTR))
            break;
    }
    return NULL;
}
