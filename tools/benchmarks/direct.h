/* Using a pool without a mount. Failures stop the process. */
#pragma once

#include "config/config.h"
#include "pool/pool.h"

void require(int error, const char *what);

struct config direct_config(const char *path);
/* For writing, with no upkeep yet. */
struct pool *direct_open(const struct config *config, struct disk *disk);
void direct_close(struct pool *pool);

/* Makes the numberth file, from 0 on and in order, as NUMBER/1000 "/" NUMBER. Returns its inode. */
uint64_t direct_make_file(struct pool *pool, uint64_t number);
