/* What a new pool will hold, and what would make it hold more. */
#pragma once

#include "backend/disk.h"
#include "meta/settings.h"

/*
 * One for each backend, with the same `device` for those that share their space. To find out, it
 * may write a small file and remove it. A total of 0 is no answer. The caller frees the list.
 */
struct disk_space *capacity_measure(const struct settings *settings);

void capacity_print(const struct settings *settings, const struct disk_space *disks);
/* Warns if the pool holds less with its last backend, which a new domain can bring about. */
void capacity_warn_if_less(const struct settings *settings, struct disk_space *disks);
