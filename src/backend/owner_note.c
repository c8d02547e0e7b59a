#include "backend/owner_note.h"

#include <stddef.h>

#include "backend/file.h"

_Static_assert(sizeof(struct note_body) == NOTE_HOST_SIZE + 3 * ID_SIZE, "it must have no padding");

static int load(struct job *job, const char *path, struct note_body *body)
{
    int file = file_open(job, path, DISK_READ_LATEST);

    *body = (struct note_body){0};
    if (file < 0)
        return file;
    ssize_t size = file_read(job, file, body, sizeof(*body), 0);
    body->host[NOTE_HOST_SIZE - 1] = '\0';
    return file_close(job, file, (int)MIN(size, 0));
}

static int store(struct job *job, const char *path, size_t offset, const struct id *id)
{
    return file_store(job, path, DISK_WRITE, offset, &(struct span){id->bytes, ID_SIZE}, 1);
}

static int run_read(struct job *job)
{
    struct note_request *request = (struct note_request *)job;

    return load(job, request->path, &request->body);
}

static int run_knock(struct job *job)
{
    const struct note_request *request = (struct note_request *)job;

    return store(job, request->path, offsetof(struct note_body, knock), &request->body.knock);
}

static void release_request(struct job *job)
{
    free(((struct note_request *)job)->path);
}

static struct note_request *start(struct target target, int (*run)(struct job *), const char *path,
                                  struct id knock)
{
    struct note_request *request = job_new(sizeof(*request), run, release_request);

    request->path = xstrdup(path);
    request->body.knock = knock;
    job_submit(&request->job, target, JOB_URGENT);
    return request;
}

struct note_request *note_read(struct target target, const char *path)
{
    return start(target, run_read, path, (struct id){{0}});
}

struct job *note_knock(struct target target, const char *path, const struct id *knock)
{
    return &start(target, run_knock, path, *knock)->job;
}

int note_answer(struct job *job, const char *path)
{
    struct note_body body;
    int error = load(job, path, &body);

    if (error || id_equal(&body.knock, &body.answer))
        return error;
    return store(job, path, offsetof(struct note_body, answer), &body.knock);
}
