/* The values of the keys for snapshots. As in values.h, each returns NULL or what it would accept.
 */
#pragma once

#include "meta/settings.h"

const char *parse_schedule(const char *text, struct schedule *schedule);
const char *parse_snapshot_dir(const char *text, char name[NAME_MAX + 1]);
