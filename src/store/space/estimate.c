#include "store/space/estimate.h"

#include <math.h>
#include <string.h>

#include "store/space/room.h"
#include "store/space/tiers.h"

/* A segment with its parity. */
#define CODED_LIMIT (64.0 * MIB)

double estimate_longest_segment(const struct code_spec *spec, double data_shards)
{
    return fmin(SEGMENT_LIMIT, CODED_LIMIT * data_shards / spec->shards);
}

/* With `auto` any member may come to hold a whole copy of a segment. */
uint64_t estimate_shard_limit(const struct settings *settings, double data_shards)
{
    return settings->automatic
               ? SEGMENT_LIMIT
               : (uint64_t)(estimate_longest_segment(&settings->code, data_shards) / data_shards);
}

double estimate_data(const struct settings *settings, struct candidate *candidates, size_t count,
                     double data_shards)
{
    if (!settings->automatic)
        return spread_level(candidates, count, settings->code.nodes) * data_shards *
               USABLE_FRACTION;
    struct tiers tiers = tiers_of(candidates, count, settings->code.tolerance);
    return tiers_capacity(&tiers) * USABLE_FRACTION;
}

uint64_t space_estimate(const struct settings *settings, const struct disk_space *disks)
{
    const struct backend_settings *backends = settings->backends.items;
    double data_shards = code_data_shards(&settings->code);
    struct candidate candidates[MAX_BACKENDS];
    size_t places[MAX_BACKENDS], count = 0;

    for (size_t i = 0; i < settings->backends.count; i++)
        if (!backends[i].spare)
            places[count++] = i;
    for (size_t i = 0; i < count; i++) {
        const char *domain = backends[places[i]].domain;
        struct disk_share share = {.space = disks[places[i]],
                                   .shard_limit = estimate_shard_limit(settings, data_shards),
                                   .index_bytes = 1};
        candidates[i] = (struct candidate){.domain = (unsigned)i, .usable = true};
        for (size_t j = count; j-- > 0;) {
            share.sharers += disks[places[j]].device == share.space.device;
            if (domain && backends[places[j]].domain &&
                strcmp(domain, backends[places[j]].domain) == 0)
                candidates[i].domain = (unsigned)j;
        }
        candidates[i].room = (double)room_for_shards(&share, 0, 0);
    }
    if (!count || count < settings->code.nodes)
        return 0;
    candidates[0].required = settings->code.shards > settings->code.nodes;
    candidates[0].room /= 1 + settings->code.shards - settings->code.nodes;
    return (uint64_t)estimate_data(settings, candidates, count, data_shards);
}
