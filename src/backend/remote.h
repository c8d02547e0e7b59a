/*
 * A program on a backend's server, reached through the config's `shell`, and kept running. It has
 * a queue of its own, so that a slow one never holds up, or faults, the directory. Thread-safe.
 */
#pragma once

#include "backend/backend.h"

struct remote;

/* Starts nothing yet. The program is `galloper helper DIRECTORY`, and must first say `greeting`. */
struct remote *remote_open(const char *shell, const char *directory, const char *greeting,
                           int64_t timeout);
struct remote *remote_hold(struct remote *remote);
/* The last reference ends the program, in the background, so this never waits. Takes NULL. */
void remote_drop(struct remote *remote);

/* Where to submit jobs that use it. */
struct target remote_target(struct remote *remote);
/* False for a while after a failure. */
bool remote_is_usable(struct remote *remote);
/* It answered, but wrongly. */
void remote_distrust(struct remote *remote);

/* For a running job. Each exchange is begin, sends and receives, then end with how it went. */
int remote_begin(struct remote *remote, struct job *job);
int remote_send(struct remote *remote, struct job *job, struct span bytes);
int remote_receive(struct remote *remote, struct job *job, void *data, size_t size);
void remote_end(struct remote *remote, int error);

/*
 * Runs `command`, a line for the far shell, through `shell`; or with no `shell`, here. The two
 * descriptors become its input and output, unless they are -1. `detached` gives it no terminal.
 */
int remote_spawn(const char *shell, const char *command, int input, int output, bool detached,
                 pid_t *child);
