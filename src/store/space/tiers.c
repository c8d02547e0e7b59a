#include "store/space/tiers.h"

#include <math.h>
#include <string.h>

/* Rooms this close count as equal, or equal disks would get a narrow segment now and then. */
#define NEARLY 0.95
#define NEGLIGIBLE (256.0 * KIB)
#define GOLDEN_STEP UINT64_C(0x9e3779b97f4a7c15) /* Its multiples spread most evenly. */
#define TURN_BONUS 0.01 /* Of its room, for each segment that a member was passed over for. */
#define MOST_TURNS 4

static int roomiest_first(const void *a, const void *b)
{
    return ORDER_OF(*(const double *)b, *(const double *)a);
}

/* A room that is too large for its even share keeps a lane to itself. Returns how many there are.
 */
static size_t pour(double *rooms, size_t count, size_t lanes)
{
    double rest = 0;

    qsort(rooms, count, sizeof(*rooms), roomiest_first);
    if (count <= lanes)
        return count;
    for (size_t i = 0; i < count; i++)
        rest += rooms[i];
    for (size_t i = 0; i < lanes; i++) {
        rooms[i] = fmax(rooms[i], rest / (double)(lanes - i));
        rest -= rooms[i];
    }
    return lanes;
}

struct tiers tiers_of(const struct candidate *candidates, size_t count, unsigned survive)
{
    struct tiers tiers = {.survive = survive, .domain_limit = survive};
    double *rooms = xcalloc(count, sizeof(*rooms));
    bool one_domain = true;
    size_t lanes = 0;

    unsigned last_domain = 0;

    for (size_t i = 0; i < count; i++) {
        one_domain &= candidates[i].domain == candidates[0].domain;
        last_domain = MAX(last_domain, candidates[i].domain);
    }
    /* No code survives the loss of all. */
    tiers.domain_limit = one_domain ? DEFAULT_WIDEST : survive;
    for (unsigned domain = 0; domain <= last_domain; domain++) {
        size_t members = 0;
        for (size_t i = 0; i < count; i++)
            if (candidates[i].domain == domain)
                rooms[lanes + members++] = candidates[i].room;
        lanes += pour(rooms + lanes, members, tiers.domain_limit);
    }
    tiers.count = (unsigned)pour(rooms, lanes, DEFAULT_WIDEST);
    memcpy(tiers.lanes, rooms, tiers.count * sizeof(*rooms));
    free(rooms);
    return tiers;
}

static double data_shards(const struct tiers *tiers, unsigned width)
{
    return spec_default_data(width, tiers->survive);
}

double tiers_capacity(const struct tiers *tiers)
{
    double capacity = 0, below = 0;

    for (unsigned width = tiers->count; width > tiers->survive; width--) {
        capacity += (tiers->lanes[width - 1] - below) * data_shards(tiers, width);
        below = tiers->lanes[width - 1];
    }
    return capacity;
}

double tiers_longest_segment(const struct tiers *tiers)
{
    double longest = 0;

    for (unsigned width = tiers->count; width > tiers->survive; width--)
        longest = fmax(longest, tiers->lanes[width - 1] * data_shards(tiers, width));
    return longest;
}

shard_set tiers_widths(const struct tiers *tiers)
{
    shard_set widths = 0;
    double below = 0;

    for (unsigned width = tiers->count; width > tiers->survive; width--)
        if (tiers->lanes[width - 1] * NEARLY > below + (widths ? NEGLIGIBLE : 0)) {
            widths |= SHARD(width);
            below = tiers->lanes[width - 1];
        }
    return widths ? widths : SHARD(tiers->count);
}

unsigned tiers_widest(const struct tiers *tiers)
{
    return 63 - (unsigned)__builtin_clzll(tiers_widths(tiers));
}

/* By how much each shard is too large for the last of its lanes. */
static double overdraft(const struct tiers *tiers, unsigned width, double length)
{
    return fmax(0, length / data_shards(tiers, width) - tiers->lanes[width - 1]);
}

static double capacity_left(struct tiers tiers, unsigned width, double length)
{
    for (unsigned lane = 0; lane < width; lane++)
        tiers.lanes[lane] -= length / data_shards(&tiers, width);
    qsort(tiers.lanes, tiers.count, sizeof(*tiers.lanes), roomiest_first);
    return tiers_capacity(&tiers);
}

/* A shard that is thicker than its tier also eats the room of wider ones, which is worth more. */
static unsigned least_wasteful(const struct tiers *tiers, unsigned dealt, double length)
{
    double to_beat = capacity_left(*tiers, dealt, length) + (1 - NEARLY) * length;

    for (unsigned width = tiers->count; width > dealt; width--)
        if (overdraft(tiers, width, length) <= 0 && capacity_left(*tiers, width, length) > to_beat)
            return width;
    return dealt;
}

unsigned tiers_deal(const struct tiers *tiers, uint64_t turn, double length)
{
    shard_set widths = tiers_widths(tiers);
    unsigned dealt = (unsigned)__builtin_ctzll(widths), best = tiers->count;
    double height = ldexp((double)(turn * GOLDEN_STEP), -64) * tiers->lanes[dealt - 1];

    FOR_EACH_SHARD(width, widths)
        dealt = tiers->lanes[width - 1] >= height ? width : dealt;
    if (overdraft(tiers, dealt, length) == 0)
        return least_wasteful(tiers, dealt, length);
    /* Failing that, the widest that fits, or that takes the least from the reserves. */
    for (unsigned width = tiers->count; width > tiers->survive; width--)
        if (overdraft(tiers, width, length) < overdraft(tiers, best, length))
            best = width;
    return best;
}

static bool is_better(const struct candidate *a, const struct candidate *b, double shard)
{
    if ((a->room >= shard) != (b->room >= shard))
        return a->room >= shard;
    if (a->usable != b->usable)
        return a->usable;
    return a->room * (1 + TURN_BONUS * a->credit) > b->room * (1 + TURN_BONUS * b->credit);
}

void tiers_choose(const struct tiers *tiers, struct candidate *candidates, size_t count,
                  unsigned width, double length)
{
    unsigned *in_domain = xcalloc(count, sizeof(*in_domain));

    for (size_t i = 0; i < count; i++)
        candidates[i].chosen = false;
    for (unsigned taken = 0; taken < width; taken++) {
        struct candidate *best = NULL;
        for (struct candidate *next = candidates; next < candidates + count; next++)
            if (!next->chosen && in_domain[next->domain] < tiers->domain_limit &&
                (!best || is_better(next, best, fmax(1, length / data_shards(tiers, width)))))
                best = next;
        if (best) {
            best->chosen = true;
            in_domain[best->domain]++;
        }
    }
    for (size_t i = 0; i < count; i++)
        candidates[i].credit =
            candidates[i].chosen ? 0 : fmin(fmax(candidates[i].credit, 0) + 1, MOST_TURNS);
    free(in_domain);
}
