/*
 * Finding directories that draw on the same space although their devices differ, as subvolumes and
 * mounts of one server do. Equal disks show equal free space too, so one is made to differ: a
 * small file is written to it, and removed again.
 */
#pragma once

#include "backend/backend.h"

/*
 * Gives those that share the same `device`. It passes over a target with no backend, and one whose
 * device is to be believed. Takes no lock, and waits.
 */
void shared_space_find(const struct target *targets, struct disk_space *spaces, size_t count);
