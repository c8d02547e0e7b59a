#include "code/plain_shares.h"

#include <assert.h>
#include <math.h>
#include <string.h>

#include "code/code.h"

#define SLACK 1e-9

unsigned geometry_shards(struct geometry geometry)
{
    return geometry.k + geometry.l + geometry.g;
}

int geometry_group_of(struct geometry geometry, unsigned shard)
{
    if (!geometry.l || shard >= geometry.k + geometry.l)
        return -1;
    unsigned group_size = geometry.k / geometry.l + 1;
    assert(group_size > 1);
    return (int)(shard / group_size);
}

static shard_set group_members(struct geometry geometry, unsigned group)
{
    unsigned width = geometry.k / geometry.l + 1;

    return FIRST_SHARDS(width) << (group * width);
}

struct filling {
    const double *speeds;
    double *share;
    shard_set rising;
    double step;    /* The time until the next cap is hit... */
    shard_set full; /* ...by these shards. */
};

static void consider_cap(struct filling *filling, shard_set shards, double cap)
{
    double speed = 0;

    if (!(shards & filling->rising))
        return;
    FOR_EACH_SHARD(shard, shards) {
        cap -= filling->share[shard];
        speed += filling->rising & SHARD(shard) ? filling->speeds[shard] : 0;
    }
    /* What rounding leaves of a cap must not become a long time on a very slow shard. */
    double step = cap < SLACK ? 0 : cap / speed;
    if (!filling->full || step < filling->step) {
        filling->step = step;
        filling->full = shards;
    }
}

double shares_ideal(struct geometry geometry, const double *speeds, double *share)
{
    unsigned shards = geometry_shards(geometry);
    struct filling filling = {.speeds = speeds, .share = share, .rising = FIRST_SHARDS(shards)};
    double time = 0;

    memset(share, 0, shards * sizeof(*share));
    while (filling.rising) {
        filling.full = 0;
        consider_cap(&filling, FIRST_SHARDS(shards), geometry.k);
        for (unsigned group = 0; group < geometry.l; group++)
            consider_cap(&filling, group_members(geometry, group), (double)geometry.k / geometry.l);
        FOR_EACH_SHARD(shard, filling.rising)
            consider_cap(&filling, SHARD(shard), 1);
        FOR_EACH_SHARD(shard, filling.rising)
            share[shard] += filling.step * speeds[shard];
        filling.rising &= ~filling.full;
        time += filling.step;
    }
    return time;
}

/* The read time, with the groups' imbalance to break ties: one swap may not move the maximum. */
struct merit {
    double time, imbalance;
};

static struct merit merit_of(struct geometry geometry, const double *weights, const unsigned *order)
{
    double speeds[CODE_MAX_SHARDS] = {0}, share[CODE_MAX_SHARDS];
    unsigned shards = geometry_shards(geometry);
    struct merit merit = {0};

    for (unsigned shard = 0; shard < shards; shard++)
        speeds[shard] = weights[order[shard]];
    merit.time = shares_ideal(geometry, speeds, share);
    for (unsigned group = 0; group < geometry.l; group++) {
        double excess = -(double)geometry.k / geometry.l;
        FOR_EACH_SHARD(shard, group_members(geometry, group))
            excess += fmin(1, speeds[shard] * merit.time);
        merit.imbalance += excess > SLACK ? excess * excess : 0;
    }
    return merit;
}

static void swap(unsigned *order, unsigned a, unsigned b)
{
    unsigned held = order[a];

    order[a] = order[b];
    order[b] = held;
}

void shares_choose_groups(struct geometry geometry, const double *weights, unsigned *order)
{
    unsigned shards = geometry_shards(geometry);
    struct merit best = merit_of(geometry, weights, order);
    bool improved = true;

    for (unsigned round = 0; improved && round < shards; round++) {
        improved = false;
        for (unsigned a = 0; a < shards && best.imbalance > 0; a++)
            for (unsigned b = a + 1; b < shards; b++) {
                if (geometry_group_of(geometry, a) == geometry_group_of(geometry, b))
                    continue;
                swap(order, a, b);
                struct merit merit = merit_of(geometry, weights, order);
                if (merit.time < best.time * (1 - SLACK) ||
                    (merit.time < best.time * (1 + SLACK) &&
                     merit.imbalance < best.imbalance - SLACK)) {
                    best = merit;
                    improved = true;
                } else {
                    swap(order, a, b);
                }
            }
    }
}

/* Rounds down, then gives each row left to the shard that would finish it first. */
static double deal(struct geometry geometry, const double *speeds, const double *share,
                   unsigned rows, unsigned *counts)
{
    unsigned shards = geometry_shards(geometry), left = geometry.k * rows;
    unsigned in_group[CODE_MAX_SHARDS + 1] = {0}; /* Shifted by one, for the global parities. */
    double time = 0;

    for (unsigned shard = 0; shard < shards; shard++) {
        counts[shard] = (unsigned)(share[shard] * rows + 1e-6);
        in_group[geometry_group_of(geometry, shard) + 1] += counts[shard];
        left -= counts[shard];
    }
    for (; left > 0; left--) {
        int best = -1;
        for (unsigned shard = 0; shard < shards; shard++) {
            int group = geometry_group_of(geometry, shard);
            if (counts[shard] == rows ||
                (group >= 0 && in_group[group + 1] * geometry.l == geometry.k * rows))
                continue;
            if (best < 0 || (counts[shard] + 1) / speeds[shard] < (counts[best] + 1) / speeds[best])
                best = (int)shard;
        }
        assert(best >= 0);
        counts[best]++;
        in_group[geometry_group_of(geometry, (unsigned)best) + 1]++;
    }
    for (unsigned shard = 0; shard < shards; shard++)
        time = fmax(time, counts[shard] / speeds[shard] / rows);
    return time;
}

unsigned shares_round(struct geometry geometry, const double *speeds, unsigned *counts)
{
    /* More rows mean smaller cells, so a closer fit is worth only so many. */
    static const struct {
        unsigned most_rows;
        double loss;
    } aims[] = {{64, SLACK}, {128, 0.01}, {CODE_MAX_CELLS, 0.03}};
    double share[CODE_MAX_SHARDS];
    double ideal = shares_ideal(geometry, speeds, share);

    for (size_t aim = 0; aim < COUNT_OF(aims); aim++)
        for (unsigned rows = 1; rows <= aims[aim].most_rows; rows++)
            if (deal(geometry, speeds, share, rows, counts) <= ideal * (1 + aims[aim].loss))
                return rows;
    return CODE_MAX_CELLS;
}
