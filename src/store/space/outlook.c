#include "store/space/outlook.h"

#include <math.h>

#include "base/clock.h"
#include "store/records/layout.h"
#include "store/space/disk_share.h"
#include "store/space/estimate.h"
#include "store/space/placement.h"

#define AMPLE_ROOM (UINT64_C(4096) * MIB)

/* What is left for data of so many stored bytes, after any tags. */
static double without_tags(const struct store *store, double stored)
{
    return store->meta->key ? stored * PACKED_UNIT / STORED_UNIT : stored;
}

/* Of a new segment, and of all the unsealed ones that the reserves could take. */
struct sizes {
    double capacity, covered;
};

static void fit_sizes(struct store *store, const struct field *field, const struct code_spec *spec,
                      double data_shards, struct sizes *sizes)
{
    sizes->capacity = fmin(sizes->capacity, estimate_longest_segment(spec, data_shards));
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
    struct tiers tiers = field_tiers(store, field);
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

static void foresee_emptying(struct store *store, struct field *field)
{
    struct freed all = {0};

    for (size_t i = 0; i < field->count; i++) {
        struct usage usage = layouts_usage(store, field->members[i]->number);
        freed_add(&all, field->members[i]->number, usage.stored_bytes, usage.files);
    }
    field_foresee(store, field, &all, false);
    free(all.by_member);
}

/*
 * Shards that are being written or deleted take room and are in no record, so df would dip with
 * each rewrite. An emptied member then counts as it last did without any, give or take a few
 * shards.
 */
static void overlook_passing_shards(struct store *store, struct field *field)
{
    bool is_calm = !store->sealing && !store->doomed.count && !store->reclaiming;

    for (size_t i = 0; i < field->count; i++) {
        struct member *member = field->members[i];
        double *room = &field->candidates[i].room;
        if (!member->current)
            continue;
        struct disk_share share = share_of(store, member);
        double most = *room + MOST_UNSEALED * (double)room_largest_shard(&share);
        if (is_calm)
            member->room_if_emptied = *room;
        *room = fmax(*room, fmin(member->room_if_emptied, most));
    }
}

/* What emptied members would hold, beyond what they do hold and can take. */
static uint64_t gain_from_widening(struct store *store, struct field *field, double fits)
{
    double afresh = estimate_data(&store->meta->settings, field->candidates, field->count, 0);
    return (uint64_t)fmax(0, without_tags(store, afresh - fits) - (double)store->sealed_bytes);
}

static void look_at_data(struct store *store, const struct code *code, double data_shards)
{
    const struct settings *settings = &store->meta->settings;
    struct field *field = field_new(store);
    struct sizes sizes = choose_sizes(store, field, data_shards);
    double fits = estimate_data(settings, field->candidates, field->count, data_shards);

    /* A full segment then has cells of whole blocks, and no padding. */
    uint32_t bytes = (uint32_t)sizes.capacity, stripe = code->columns * CHECKED_BLOCK;
    store->outlook.capacity =
        (uint32_t)without_tags(store, stripe <= bytes / 2 ? bytes - bytes % stripe : bytes);
    store->outlook.parity = (uint64_t)(bytes * (code->shards / data_shards - 1));
    store->outlook.room = (uint64_t)fits;
    if (settings->automatic) {
        /* The last segments cannot be split between tiers. */
        struct tiers tiers = field_tiers(store, field);
        store->outlook.room = (uint64_t)fmax(tiers_longest_segment(&tiers) * USABLE_FRACTION,
                                             fits - MOST_UNSEALED * sizes.capacity);
    }
    store->outlook.room = (uint64_t)without_tags(store, (double)store->outlook.room);
    /* Near the end of the room, another program could take it before a seal does. */
    store->outlook.unsealed_limit = store->outlook.room >= AMPLE_ROOM
                                        ? UINT64_MAX
                                        : MAX((uint64_t)sizes.covered, store->outlook.capacity);
    store->outlook.lacks_files = foresee_merging(store, field);
    if (store->outlook.lacks_files)
        fits = estimate_data(settings, field->candidates, field->count, data_shards);
    store->outlook.eventual_room = (uint64_t)without_tags(store, fits);
    if (settings->automatic && store->outlook.margin >= (int)settings->code.tolerance) {
        foresee_emptying(store, field);
        store->outlook.widening_gain = gain_from_widening(store, field, fits);
        overlook_passing_shards(store, field);
        store->outlook.eventual_room += gain_from_widening(store, field, fits);
    }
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
        store->outlook.shard_limit = estimate_shard_limit(&meta->settings, data_shards);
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
    return left_after(room, store->unsealed_bytes) + store->dead_bytes + store->copied_bytes;
}

uint64_t space_used(const struct store *store)
{
    return left_after(store->sealed_bytes - store->dead_bytes, store->copied_bytes) +
           store->unsealed_bytes;
}
