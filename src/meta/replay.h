/* Reading the records of a history that was traced. Takes no lock, and waits for I/O. */
#pragma once

#include "base/progress.h"
#include "meta/history.h"

/* Reads a record, from any of its copies. The payload is valid until the next call. */
int history_read(struct history *history, const struct place *place, struct span *payload);

/* Applies all of it to an empty index. Each record is read from one copy, if that is good. */
int replay_all(struct history *history, struct index *index, struct progress progress);

/* Applies the commits after the one numbered `from`. `before` is as in changes_apply. */
int replay_after(struct history *history, uint64_t from, struct index *index, struct batch *before);
