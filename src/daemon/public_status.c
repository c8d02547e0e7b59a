#include "daemon/public_status.h"

#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

#include "base/clock.h"
#include "base/thread.h"
#include "daemon/advice.h"
#include "daemon/connection.h"

/* Each answer probes the backends, so they are spaced out. */
#define REST (20 * MILLISECOND)
#define CLIENT_SECONDS 30

struct public_status {
    struct service *service;
    struct connection listener;
    pthread_t thread;
    atomic_bool stopping;
};

static json_t *describe(struct service *service)
{
    json_t *request = json_pack("{sssb}", "request", "status", "brief", true);

    gate_enter(&service->gate);
    json_t *status = service_answer(service, request, (struct asker){0});
    gate_leave(&service->gate);
    json_decref(request);
    /* A reason that names the config may quote a line of it. */
    if (strstr(json_get_text(status, "reason"), json_get_text(status, "config")) ||
        json_object_get(status, "config_hex"))
        json_put_text(status, "reason",
                      *json_get_text(status, "reason")
                          ? "a fault that only the pool's owner and root are shown"
                          : NULL);
    advice_add_action(status);
    return status;
}

static void *serve(void *argument)
{
    struct public_status *server = argument;

    for (; !server->stopping; clock_sleep(REST)) {
        struct connection client = {
            .socket = accept4(server->listener.socket, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK)};
        if (client.socket < 0)
            continue;
        json_t *status = describe(server->service);
        (void)connection_send(client.socket, status, true); /* It may have stopped waiting. */
        json_decref(status);
        connection_close(&client);
    }
    return NULL;
}

struct public_status *public_status_start(struct service *service)
{
    struct host_path path = host_status_path(&service->id);
    int socket = connection_listen(&path, 0666);

    if (socket < 0) {
        log_error("other users cannot see the pool's status: %s: %s", path.text, strerror(-socket));
        return NULL;
    }
    struct public_status *server = xcalloc(1, sizeof(*server));
    server->service = service;
    server->listener.socket = socket;
    server->thread = thread_start("status", serve, server);
    return server;
}

void public_status_stop(struct public_status *server)
{
    if (!server)
        return;
    server->stopping = true;
    connection_stop_listening(&server->listener, host_status_path(&server->service->id));
    thread_join(server->thread);
    connection_close(&server->listener);
    free(server);
}

static json_t *ask_at(const char *name)
{
    struct timeval limit = {.tv_sec = CLIENT_SECONDS};
    struct connection connection;
    struct host_path path;
    json_t *status = NULL;

    snprintf(path.text, sizeof(path.text), "%s", name);
    if (connection_connect_at(&path, &connection) == 0 &&
        setsockopt(connection.socket, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)) == 0)
        status = connection_receive(&connection, 4 * MIB);
    connection_close(&connection);
    return status;
}

json_t *public_status_ask(const struct id *pool, const char *config_path)
{
    json_t *status = NULL;
    glob_t found = {0};

    if (!id_is_zero(pool))
        return ask_at(host_status_path(pool).text);
    int failed = glob(host_status_path(NULL).text, 0, NULL, &found);
    for (size_t i = 0; !failed && !status && i < found.gl_pathc; i++) {
        status = ask_at(found.gl_pathv[i]);
        char *exact = json_get_exact(json_object_get(status, "config_hex"));
        if (strcmp(exact ? exact : json_get_text(status, "config"), config_path) != 0) {
            json_decref(status);
            status = NULL;
        }
        free(exact);
    }
    globfree(&found);
    return status;
}
