#include "daemon/control.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/thread.h"
#include "daemon/connection.h"

#define MOST_CLIENTS 32
#define CLIENT_SECONDS 5 /* To send its request, or to take a part of the reply. */
#define PROGRESS_EVERY (200 * MILLISECOND)

struct control {
    struct service *service;
    struct connection listener;
    pthread_t thread;

    pthread_mutex_t lock; /* Guards the rest. */
    pthread_cond_t client_left;
    unsigned clients, working; /* Connected; and of those, using the service. */
    bool closing;
    ARRAY(struct connection) waiters;
};

struct client {
    struct control *control;
    struct connection connection;
    int64_t progress_at;
};

static void send_progress(void *context, const char *stage, uint64_t done, uint64_t total)
{
    struct client *client = context;

    if (clock_now() < client->progress_at + PROGRESS_EVERY)
        return;
    json_t *message = json_pack("{sssIsI}", "progress", stage, "done", (json_int_t)done, "total",
                                (json_int_t)total);
    (void)connection_send(client->connection.socket, message,
                          false); /* The work goes on without a listener. */
    json_decref(message);
    client->progress_at = clock_now();
}

static int send_part(void *context, const json_t *part)
{
    const struct client *client = context;
    json_t *message = json_pack("{sO}", "part", part);
    int error = connection_send(client->connection.socket, message, true);

    json_decref(message);
    return error;
}

/* What needs no pool is answered outside its lock, so silence means that the process is stopped. */
static json_t *answer_open(struct client *client, const json_t *request)
{
    struct service *service = client->control->service;
    const char *name = json_get_text(request, "request");

    if (strcmp(name, "abandon") == 0)
        service->impatient = true;
    if (strcmp(name, "abandon") == 0 || strcmp(name, "await") == 0)
        return json_pack("{sb}", "awaiting", true);
    if (strcmp(name, "hello") == 0)
        return service_greet(service);
    if (strcmp(name, "remount") == 0 && service->mount)
        return service_remount(service, request);
    gate_enter(&service->gate);
    json_t *reply = service_answer(
        service, request, (struct asker){{.show = send_progress, .context = client}, send_part});
    gate_leave(&service->gate);
    return reply;
}

static json_t *answer(struct client *client, const json_t *request)
{
    struct control *control = client->control;

    if (!request)
        return json_pack("{ss}", "error", "the request is not one line of JSON");
    mutex_lock(&control->lock);
    /* umount(2) returns before we hear of it. Whoever comes next must wait for the lock. */
    bool closing =
        control->closing || (control->service->mount && !mount_is_live(control->service->mount));
    control->working += !closing;
    mutex_unlock(&control->lock);
    if (closing)
        return json_pack("{sb}", "closing", true);
    json_t *reply = answer_open(client, request);
    mutex_lock(&control->lock);
    control->working--;
    cond_broadcast(&control->client_left);
    mutex_unlock(&control->lock);
    return reply;
}

static void *serve_client(void *argument)
{
    struct client *client = argument;
    struct control *control = client->control;
    json_t *request = connection_receive(&client->connection, REQUEST_LIMIT),
           *reply = answer(client, request);
    bool waits = connection_send(client->connection.socket, reply, true) == 0 &&
                 json_get_flag(reply, "awaiting");

    json_decref(request);
    json_decref(reply);
    mutex_lock(&control->lock);
    if (waits)
        ARRAY_PUSH(control->waiters, client->connection);
    else
        connection_close(&client->connection);
    free(client);
    control->clients--;
    cond_broadcast(&control->client_left);
    mutex_unlock(&control->lock);
    return NULL;
}

static void admit(struct control *control, int socket)
{
    struct timeval limit = {.tv_sec = CLIENT_SECONDS};
    struct client client = {.control = control, .connection = {.socket = socket}};
    uid_t user;
    pid_t process;

    mutex_lock(&control->lock);
    if (connection_peer(socket, &user, &process) && (user == 0 || user == geteuid()) &&
        control->clients < MOST_CLIENTS &&
        !setsockopt(socket, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)) &&
        !setsockopt(socket, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit))) {
        control->clients++;
        thread_detach(thread_start("control", serve_client, xmemdup(&client, sizeof(client))));
    } else {
        connection_close(&client.connection);
    }
    mutex_unlock(&control->lock);
}

static void drop_gone_waiters(struct control *control)
{
    mutex_lock(&control->lock);
    for (size_t i = control->waiters.count; i-- > 0;)
        if (poll(&(struct pollfd){.fd = control->waiters.items[i].socket}, 1, 0) > 0) {
            connection_close(&control->waiters.items[i]);
            control->waiters.items[i] = control->waiters.items[--control->waiters.count];
        }
    mutex_unlock(&control->lock);
}

static void *listen_for_clients(void *argument)
{
    struct control *control = argument;

    for (;;) {
        int socket = accept4(control->listener.socket, NULL, NULL, SOCK_CLOEXEC);
        if (socket < 0 && errno == EINVAL)
            return NULL;
        drop_gone_waiters(control);
        if (socket >= 0)
            admit(control, socket);
        else
            clock_sleep(100 * MILLISECOND); /* Out of descriptors, most likely. */
    }
}

int control_start(struct service *service, struct control **started, struct why *why)
{
    struct host_path path = host_socket_path(&service->id);
    int socket = connection_listen(&path, 0600);

    if (socket < 0)
        return FAIL(why, socket, "cannot make the control socket %s: %s; remove what is in its way",
                    path.text, strerror(-socket));
    struct control *control = *started = xcalloc(1, sizeof(*control));
    control->service = service;
    control->listener.socket = socket;
    mutex_init(&control->lock);
    cond_init(&control->client_left);
    control->thread = thread_start("listener", listen_for_clients, control);
    return 0;
}

void control_stop(struct control *control)
{
    if (!control)
        return;
    mutex_lock(&control->lock);
    control->closing = true;
    while (control->working)
        cond_wait(&control->client_left, &control->lock);
    mutex_unlock(&control->lock);
}

void control_close(struct control *control)
{
    if (!control)
        return;
    connection_stop_listening(&control->listener, host_socket_path(&control->service->id));
    thread_join(control->thread);
    connection_close(&control->listener);
    mutex_lock(&control->lock);
    while (control->clients)
        cond_wait(&control->client_left, &control->lock);
    mutex_unlock(&control->lock);
}

void control_finish(struct control *control, const char *error)
{
    if (!control)
        return;
    json_t *reply = json_object();
    if (error)
        json_put_text(reply, "error", error);
    FOR_EACH_ITEM(waiter, control->waiters) {
        (void)connection_send(waiter->socket, reply, true); /* It may have stopped waiting. */
        connection_close(waiter);
    }
    json_decref(reply);
    free(control->waiters.items);
    mutex_destroy(&control->lock);
    cond_destroy(&control->client_left);
    free(control);
}
