/* The snapshotter keeps the schedule of snapshots, and frees what deleted ones held. */
#pragma once

#include "pool/pool.h"

void *snapshotter_run(void *pool);
