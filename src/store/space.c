#include "store/space.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "store/commit.h"
#include "store/layout.h"
#include "store/placement.h"
#include "store/reclaim.h"
#include "store/shares.h"

#define AMPLE_ROOM (UINT64_C(4096) * MIB)
/* A segment with its parity. */
#define CODED_LIMIT (64.0 * MIB)
/* Checksums take 4 bytes in 4096; the rest is for padding and the filesystem below. */
#define USABLE_FRACTION 0.995
/* Deleting a file must always be possible, and this is what it takes. */
#define SMALL_CHANGE (4 * KIB)

static double longest_segment(const struct code_spec *spec, double data_shards)
{
    return fmin(SEGMENT_LIMIT, CODED_LIMIT * data_shards / spec->shards);
}

/* With `auto` any member may come to hold a whole copy of a segment. */
static uint64_t shard_limit_of(const struct settings *settings, double data_shards)
{
    return settings->automatic
               ? SEGMENT_LIMIT
               : (uint64_t)(longest_segment(&settings->code, data_shards) / data_shards);
}

static double data_that_fits(const struct settings *settings, struct candidate *candidates,
                             size_t count, double data_shards)
{
    if (!settings->automatic)
        return spread_level(candidates, count, settings->code.nodes) * data_shards *
               USABLE_FRACTION;
    struct tiers tiers = tiers_of(candidates, count, settings->code.tolerance);
    return tiers_capacity(&tiers) * USABLE_FRACTION;
}

/* Of a new segment, and of all the unsealed ones that the reserves could take. */
struct sizes {
    double capacity, covered;
};

static void fit_sizes(struct store *store, const struct field *field, const struct code_spec *spec,
                      double data_shards, struct sizes *sizes)
{
    sizes->capacity = fmin(sizes->capacity, longest_segment(spec, data_shards));
    for (size_t i = 0; i < field->count; i++) {
        if (!field->members[i]->current ||
            (store->meta->settings.automatic && !field->candidates[i].chosen))
            continue;
        struct disk_share share = share_of(store, field->members[i]);
        sizes->capacity = fmin(sizes->capacity, (double)room_largest_shard(&share) * data_shards);
        sizes->covered =
            fmin(sizes->covered, (double)room_reserve_for_shards(&share) * data_shards);
    }
}

static struct sizes choose_sizes(struct store *store, struct field *field, double data_shards)
{
    struct sizes sizes = {SEGMENT_LIMIT, (double)MOST_UNSEALED * SEGMENT_LIMIT};

    if (!store->meta->settings.automatic) {
        fit_sizes(store, field, &store->meta->settings.code, data_shards, &sizes);
        return sizes;
    }
    struct tiers tiers = placement_tiers(store, field);
    shard_set widths = tiers_widths(&tiers);
    FOR_EACH_SHARD(width, widths) {
        struct code_spec spec = spec_default(width, tiers.survive);
        tiers_choose(&tiers, field->candidates, field->count, width, 0);
        fit_sizes(store, field, &spec, spec_default_data(width, tiers.survive), &sizes);
    }
    return sizes;
}

static int largest_first(const void *a, const void *b)
{
    return ORDER_OF(*(const uint64_t *)b, *(const uint64_t *)a);
}

/* A mount needs a majority, and the metadata should survive what the data does. */
static void look_at_journal(struct store *store)
{
    struct meta *meta = store->meta;
    uint64_t rooms[JOURNAL_USES][MAX_BACKENDS];
    unsigned members = 0, current = 0;

    FOR_EACH_MEMBER(member, meta) {
        members += member_is_active(member);
        if (!member_is_active(member) || !member->current || current == MAX_BACKENDS)
            continue;
        struct disk_share share = share_of(store, member);
        struct room room = room_of(&share);
        for (size_t use = 0; use < JOURNAL_USES; use++)
            rooms[use][current] = room.journal[use];
        current++;
    }
    unsigned quorum = MIN(MAX(members / 2, meta->settings.code.tolerance) + 1, current);
    for (size_t use = 0; use < JOURNAL_USES; use++) {
        qsort(rooms[use], current, sizeof(uint64_t), largest_first);
        store->outlook.journal_room[use] = quorum ? rooms[use][quorum - 1] : 0;
    }
    store->outlook.changed_bytes = meta->changed_bytes;
}

/* Returns whether that gives any member more room. */
static bool foresee_merging(struct store *store, struct field *field)
{
    bool gains = false;

    for (size_t i = 0; i < field->count; i++) {
        if (!field->members[i]->current)
            continue;
        struct disk_share share = share_of(store, field->members[i]);
        uint64_t now = room_for_shards(&share, 0, 0);
        if (now == room_of(&share).shard_bytes)
            continue;
        struct usage usage = layouts_usage(store, field->members[i]->number);
        uint64_t needed = howmany(usage.stored_bytes, room_largest_shard(&share));
        uint64_t then = room_for_shards(&share, 0, left_after(usage.files, needed));
        field->candidates[i].room += (double)(then - now) / (field->candidates[i].required ? 2 : 1);
        gains = true;
    }
    return gains;
}

/* What all the members would hold if they were filled afresh, beyond what they hold and can take.
 */
static uint64_t gain_from_widening(struct store *store, struct field *field, double fits)
{
    struct freed all = {0};

    for (size_t i = 0; i < field->count; i++) {
        struct usage usage = layouts_usage(store, field->members[i]->number);
        freed_add(&all, field->members[i]->number, usage.stored_bytes, usage.files);
    }
    placement_foresee(store, field, &all, false);
    free(all.by_member);
    double afresh = data_that_fits(&store->meta->settings, field->candidates, field->count, 0);
    return (uint64_t)fmax(0, afresh - (double)store->sealed_bytes - fits);
}

static void look_at_data(struct store *store, const struct code *code, double data_shards)
{
    const struct settings *settings = &store->meta->settings;
    struct field *field = placement_field(store);
    struct sizes sizes = choose_sizes(store, field, data_shards);
    double fits = data_that_fits(settings, field->candidates, field->count, data_shards);

    /* A full segment then has cells of whole blocks, and no padding. */
    uint32_t bytes = (uint32_t)sizes.capacity, stripe = code->columns * CHECKED_BLOCK;
    store->outlook.capacity = stripe <= bytes / 2 ? bytes - bytes % stripe : bytes;
    store->outlook.room = (uint64_t)fits;
    if (settings->automatic) {
        /* The last segments cannot be split between tiers. */
        struct tiers tiers = placement_tiers(store, field);
        store->outlook.room = (uint64_t)fmax(tiers_longest_segment(&tiers) * USABLE_FRACTION,
                                             fits - MOST_UNSEALED * sizes.capacity);
    }
    /* Near the end of the room, another program could take it before a seal does. */
    store->outlook.unsealed_limit = store->outlook.room >= AMPLE_ROOM
                                        ? UINT64_MAX
                                        : MAX((uint64_t)sizes.covered, store->outlook.capacity);
    store->outlook.lacks_files = foresee_merging(store, field);
    if (store->outlook.lacks_files)
        fits = data_that_fits(settings, field->candidates, field->count, data_shards);
    if (settings->automatic && store->outlook.margin >= (int)settings->code.tolerance)
        store->outlook.widening_gain = gain_from_widening(store, field, fits);
    store->outlook.eventual_room = (uint64_t)fits + store->outlook.widening_gain;
    free(field);
}

void space_look(struct store *store)
{
    struct meta *meta = store->meta;
    uint64_t spent = METADATA_COST * (meta->changed_bytes - store->outlook.changed_bytes);
    struct segment trial;

    if (store->outlook.generation == meta->roster.generation &&
        clock_now() < store->outlook.until &&
        spent <= store->outlook.journal_room[JOURNAL_FOR_GROWTH] / 8)
        return;
    store->refused &= store->outlook.generation == meta->roster.generation;
    store->outlook.generation = meta->roster.generation;
    store->outlook.until = clock_now() + meta->tick / 8;
    store->outlook.room = store->outlook.eventual_room = store->outlook.widening_gain = 0;
    store->outlook.margin = -1;
    if (meta->settings.automatic)
        store->outlook.shard_limit = SEGMENT_LIMIT;
    if (placement_try(store, &trial) == 0) {
        double data_shards = (double)trial.code->columns / trial.code->cells;
        store->outlook.shard_limit = shard_limit_of(&meta->settings, data_shards);
        store->outlook.margin = safety_of(store, trial.code, trial.places).margin;
        look_at_data(store, trial.code, data_shards);
    }
    look_at_journal(store);
}

uint64_t space_journal_room(struct store *store, enum journal_use use)
{
    space_look(store);
    return store->outlook.journal_room[use];
}

uint64_t space_free(struct store *store)
{
    space_look(store);
    return left_after(store->outlook.room, store->unsealed_bytes);
}

uint64_t space_available(struct store *store)
{
    /* Every write takes some of the journal too. A rewrite that is under way gives its room back.
     */
    if (!space_journal_room(store, JOURNAL_FOR_GROWTH) && !store->sealing && !store->doomed.count)
        return store->dead_bytes;
    /* What upkeep has just failed to give back is not promised. */
    uint64_t room = store->refused ? store->outlook.room : store->outlook.eventual_room;
    return left_after(room, store->unsealed_bytes) + store->dead_bytes;
}

uint64_t space_used(const struct store *store)
{
    return store->sealed_bytes - store->dead_bytes + store->unsealed_bytes;
}

static int note_verdict(struct store *store, bool fits)
{
    if (!fits && !store->refused)
        cond_broadcast(&store->meta->news);
    store->refused = !fits;
    return fits ? 0 : -ENOSPC;
}

/* Gets back what was deleted, and sees what other programs have done. */
static int settle(struct store *store)
{
    int error = store_commit(store);

    if (!error)
        error = reclaim_now(store);
    if (!error)
        shares_refresh(store);
    return error;
}

static bool relieve(struct store *store, bool for_journal)
{
    return store->relieve && store->relieve(store->relieve_context, for_journal);
}

int space_admit(struct store *store, uint64_t bytes)
{
    if (index_is_cramped(store->meta->index))
        return note_verdict(store, false);
    /* Widening needs room to work in, so once most of what is left depends on it, writers help. */
    if (space_free(store) < store->outlook.widening_gain &&
        store->helped_at != store->sealed_bytes) {
        store->helped_at = store->sealed_bytes;
        relieve(store, false);
    }
    while (space_free(store) < bytes) {
        int error = settle(store);
        if (error)
            return error;
        if (space_free(store) < bytes && !relieve(store, false))
            break;
    }
    return note_verdict(store, space_free(store) >= bytes);
}

static int make_journal_room(struct store *store, enum journal_use use, uint64_t bytes)
{
    while (space_journal_room(store, use) < bytes) {
        int error = settle(store);
        if (error)
            return error;
        if (space_journal_room(store, use) < bytes && !relieve(store, true) &&
            (use != JOURNAL_FOR_GROWTH || !relieve(store, false)))
            break;
    }
    return space_journal_room(store, use) < bytes ? -ENOSPC : 0;
}

int space_admit_journal(struct store *store, enum journal_use use, uint64_t bytes)
{
    if (use == JOURNAL_FOR_GROWTH && index_is_cramped(store->meta->index))
        return note_verdict(store, false);
    /* Freeing too shortens the journal while a checkpoint still fits, before it takes the rest. */
    int error = make_journal_room(store, MIN(use, JOURNAL_FOR_CHANGES),
                                  use == JOURNAL_FOR_GROWTH ? METADATA_COST * bytes : bytes);
    if (error == -ENOSPC && use == JOURNAL_FOR_FREEING)
        return bytes <= SMALL_CHANGE || space_journal_room(store, use) >= bytes ? 0 : error;
    return error == -ENOSPC ? note_verdict(store, false) : error;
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
                                   .shard_limit = shard_limit_of(settings, data_shards),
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
    return (uint64_t)data_that_fits(settings, candidates, count, data_shards);
}
