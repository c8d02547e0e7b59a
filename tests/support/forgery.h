/* What a hostile server can do to its files: change them, and make every checksum agree. */
#pragma once

#include "support/rig.h"

struct buffer forgery_load(struct sim *sim, const char *path);
/* Frees the bytes. */
void forgery_store(struct sim *sim, const char *path, struct buffer bytes);

/* The path of the device's nth shard. The caller frees it. */
char *forgery_shard_path(struct sim *sim, unsigned device, size_t nth);
/* Stores those bytes as that shard, with checksums to match. Frees them. */
void forgery_store_shard(struct sim *sim, const char *path, struct buffer bytes);

typedef ARRAY(struct buffer) record_list;
/* Has `change` alter the records of a journal file, and frames them again. */
void forgery_rewrite_journal(struct sim *sim, const char *path,
                             void (*change)(record_list *records));
