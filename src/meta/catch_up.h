/*
 * Bringing the members' journals up to the chosen history, at the start of an epoch (invariant 8).
 *
 * A disk with no room for a new log goes on with its last one, which then holds two epochs. That
 * takes no inode and hardly a byte, so a full pool can always be mounted and emptied. It is a last
 * resort, and never follows a takeover: a writer that was fenced may append once more.
 */
#pragma once

#include "meta/history.h"
#include "meta/meta.h"

/* Afterwards, those that could be brought up to date are current. Waits. */
void catch_up_members(struct meta *meta, struct history *history, bool after_takeover);
