/*
 * What an owner note holds, and knocking on one.
 *
 * An idle writer writes nothing, so its note looks like that of one that crashed. A newcomer that
 * cannot tell them apart writes a random knock into the note. A live writer's next probe copies
 * that into the answer.
 */
#pragma once

#include "backend/backend.h"
#include "base/bytes.h"

/* How a note's name ends. */
#define NOTE_LIVE ".live"
#define NOTE_ENDED ".ended"
#define NOTE_HOST_SIZE 128

/* As on the disk. The first release wrote only the host, without the zeros after it. */
struct note_body {
    char host[NOTE_HOST_SIZE];
    struct id lock_space; /* Stands for the boot, and the place, of the writer's host lock. */
    struct id knock, answer;
};

struct note_request {
    struct job job;
    char *path;
    struct note_body body; /* With zeros for what the file lacks. */
};

/* Each of these starts a job. */
struct note_request *note_read(struct target target, const char *path);
struct job *note_knock(struct target target, const char *path, const struct id *knock);

/* For a running job: answers a knock, if there is one. */
int note_answer(struct job *job, const char *path);
