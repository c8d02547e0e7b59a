/*
 * Usage: many_files CONFIG COUNT
 *
 * Fills a pool that is not mounted with files of 100 bytes, far sooner than a mount would.
 */
#include <errno.h>

#include "direct.h"
#include "upkeep/workers.h"

int main(int count, char **words)
{
    static const uint8_t bytes[100];

    require(count == 3 ? 0 : -EINVAL, "run without CONFIG and COUNT");
    struct config config = direct_config(words[1]);
    struct pool *pool = direct_open(&config, disk_system());
    workers_start(pool);
    for (uint64_t number = 0, files = strtoull(words[2], NULL, 10); number < files; number++)
        require((int)fs_write(pool->fs, direct_make_file(pool, number), 0,
                              span_of(bytes, sizeof(bytes))),
                "write");
    direct_close(pool);
    config_free(&config);
    return 0;
}
