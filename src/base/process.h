/* Starting other programs, with none of our signal settings. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "base/bytes.h"

struct process {
    const char *const *words; /* The first is a path, or a name to look for. */
    char *const *environment;
    int input, output; /* Descriptors, or -1 to keep ours. */
    bool detached;     /* In a session of its own; with no input of its own, it gets none. */
};

int process_start(const struct process *process, pid_t *child);
/* Returns its exit status, 128 plus a signal's number, or a negative errno. */
int process_wait(pid_t child);
/* Kills a detached child with all that it started. Never waits: it may be stuck in the kernel. */
int process_kill(pid_t child);

/* For pipes and ordinary files. A read that ends early gives -EPIPE. */
int write_fully(int descriptor, struct span bytes);
int read_fully(int descriptor, void *data, size_t size);
