/* Runs the config's on_event program for each event, one after another, off the pool's threads. */
#pragma once

#include "pool/pool.h"

struct events;

/* Both strings must outlive it. The mount point may be NULL. */
struct events *events_start(const char *config_path, const char *mountpoint);
/* For pool_options.on_event. */
void events_post(const struct event *event, const struct settings *settings, void *events);
/* Gives those still waiting a moment to run. */
void events_stop(struct events *events);
