#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/process.h"
#include "cli/command.h"
#include "store/read.h"

/* The near end gives up long before. */
#define TIMEOUT (3600 * SECOND)

static int serve(struct backend *backend)
{
    struct buffer request = {0}, reply = {0};
    int error = write_fully(STDOUT_FILENO, span_of_text(HELPER_GREETING));
    uint8_t header[4];

    while (!error && read_fully(STDIN_FILENO, header, sizeof(header)) == 0) {
        size_t size = load_be(header, sizeof(header));
        request.size = 0;
        error = size > HELPER_REQUEST_LIMIT
                    ? -EMSGSIZE
                    : read_fully(STDIN_FILENO, buffer_extend(&request, size), size);
        if (!error) {
            helper_answer(backend, buffer_span(&request), &reply);
            error = write_fully(STDOUT_FILENO, buffer_span(&reply));
        }
    }
    buffer_free(&request);
    buffer_free(&reply);
    return error;
}

static int run(const struct arguments *arguments)
{
    const char *directory = arguments->operands.items[0];
    struct stat status;

    if (stat(directory, &status) || !S_ISDIR(status.st_mode)) {
        log_error("%s is not a directory on this server; set the backend's remote_path", directory);
        return EXIT_FAILED;
    }
    struct backend *backend = backend_open(disk_system(), directory, TIMEOUT);
    int error = serve(backend);
    backend_close(backend);
    if (error)
        log_error("the helper stops: %s; only a pool's daemon should run it", strerror(-error));
    return error ? EXIT_FAILED : EXIT_DONE;
}

const struct command helper_command = {
    .name = "helper",
    .usage = "DIR",
    .summary = "Work on shards on their own server, when a pool asks by `shell`.",
    .help = "It speaks on standard input and output, only reads, and only below DIR.\n\n"
            "Example, to have it used:\n  galloper set /srv/pool 'disk1.shell=ssh server1' "
            "disk1.remote_path=/srv/disk1\n",
    .least_operands = 1,
    .most_operands = 1,
    .run = run,
};
