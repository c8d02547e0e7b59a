#include "daemon/connection.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"

#define READ_AT_ONCE (64 * KIB)

#define USUAL_PATIENCE (30 * SECOND)
#define PING_EVERY_MS 1000

static struct sockaddr_un address_of(const struct host_path *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};

    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path->text);
    return address;
}

bool connection_peer(int socket, uid_t *user, pid_t *process)
{
    struct ucred peer;
    socklen_t size = sizeof(peer);

    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size))
        return false;
    *user = peer.uid;
    *process = peer.pid;
    return true;
}

static int refuse_stranger(void)
{
    return geteuid() == 0 ? -ENOENT : -EACCES;
}

static int connect_to(int socket, const struct host_path *path)
{
    struct sockaddr_un address = address_of(path);
    struct stat status;
    uid_t user;
    pid_t process;

    /* Even a link that leads to one of root's own daemons would give the wrong pool. */
    if (lstat(path->text, &status))
        return -errno;
    if (!S_ISSOCK(status.st_mode) || !host_trusts(status.st_uid))
        return refuse_stranger();
    if (connect(socket, (struct sockaddr *)&address, sizeof(address)))
        return errno == ECONNREFUSED ? -ENOENT : errno == EAGAIN ? -ETIMEDOUT : -errno;
    if (!connection_peer(socket, &user, &process) || !host_trusts(user))
        return refuse_stranger();
    return fcntl(socket, F_SETFL, 0) ? -errno : 0;
}

int connection_connect_at(const struct host_path *path, struct connection *connection)
{

    *connection = (struct connection){
        .socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0),
        .patience = USUAL_PATIENCE};
    int error = connection->socket < 0 ? -errno : connect_to(connection->socket, path);
    if (error)
        connection_close(connection);
    connection->timed_out = error == -ETIMEDOUT;
    return error;
}

int connection_connect(const struct id *pool, struct connection *connection)
{
    struct host_path path = host_socket_path(pool);
    int error = connection_connect_at(&path, connection);

    connection->pool = *pool;
    return error;
}

void connection_stop_listening(struct connection *listener, struct host_path path)
{
    if ((unlink(path.text) && errno != ENOENT) | shutdown(listener->socket, SHUT_RDWR))
        log_error("cannot remove the socket %s: %s", path.text, strerror(errno));
}

int connection_listen(const struct host_path *path, mode_t mode)
{
    struct host_path temporary = host_temporary_path(path);
    struct sockaddr_un address = address_of(&temporary);
    struct connection connection = {.socket = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)};

    /* Until listen, nobody can connect, so the mode is set in time. */
    int error = connection.socket < 0 ||
                        bind(connection.socket, (struct sockaddr *)&address, sizeof(address)) ||
                        chmod(temporary.text, mode) || listen(connection.socket, SOMAXCONN)
                    ? -errno
                    : host_put_in_place(&temporary, path);
    if (error)
        connection_close(&connection);
    return error ? error : connection.socket;
}

void connection_close(struct connection *connection)
{
    if (connection->socket >= 0 && close(connection->socket))
        log_error("cannot close a socket: %s", strerror(errno));
    buffer_free(&connection->unread);
    connection->socket = -1;
}

int connection_send(int socket, const json_t *message, bool may_wait)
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

/* Whether either connection has something to say in time. One that is gone has said that. */
static bool shows_life(const struct connection *waiting)
{
    json_t *hello = json_pack("{ss}", "request", "hello");
    struct connection ping;
    int error = connection_connect(&waiting->pool, &ping);
    bool alive = error != -ETIMEDOUT;

    if (!error && connection_send(ping.socket, hello, true) == 0) {
        struct pollfd connections[] = {{.fd = ping.socket, .events = POLLIN},
                                       {.fd = waiting->socket, .events = POLLIN}};
        alive =
            poll(connections, COUNT_OF(connections), (int)(waiting->patience / MILLISECOND)) != 0;
    }
    connection_close(&ping);
    json_decref(hello);
    return alive;
}

json_t *connection_await(struct connection *connection)
{
    struct pollfd reply = {.fd = connection->socket, .events = POLLIN};

    while (!connection->unread.size && !connection->timed_out &&
           poll(&reply, 1, PING_EVERY_MS) == 0)
        connection->timed_out = !shows_life(connection);
    return connection->timed_out ? NULL : connection_receive(connection, SIZE_MAX / 2);
}

json_t *connection_parse(struct span line)
{
    json_t *message = json_loadb((const char *)line.data, line.size, 0, NULL);

    if (json_is_object(message))
        return message;
    json_decref(message);
    return NULL;
}

json_t *connection_receive(struct connection *connection, size_t limit)
{
    struct buffer *unread = &connection->unread;

    for (size_t searched = 0; searched <= limit;) {
        const uint8_t *end = searched < unread->size
                                 ? memchr(unread->data + searched, '\n', unread->size - searched)
                                 : NULL;
        if (end) {
            size_t length = (size_t)(end - unread->data) + 1;
            json_t *message = connection_parse(span_of(unread->data, length));
            unread->size -= length;
            memmove(unread->data, unread->data + length, unread->size);
            return message;
        }
        searched = unread->size;
        ssize_t got =
            recv(connection->socket, buffer_extend(unread, READ_AT_ONCE), READ_AT_ONCE, 0);
        unread->size = searched + (size_t)MAX(got, 0);
        if (got == 0 || (got < 0 && errno != EINTR))
            break;
    }
    return NULL;
}
