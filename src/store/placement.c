#include "store/placement.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "store/shares.h"

/* A code, and which of the chosen members is each of its nodes. */
struct arrangement {
    uint32_t code_number;
    unsigned order[CODE_MAX_SHARDS];
};

bool members_share_domain(const struct meta *meta, const struct member *a, const struct member *b)
{
    const char *first = member_settings(meta, a)->domain,
               *second = member_settings(meta, b)->domain;

    return a == b || (first && second && strcmp(first, second) == 0);
}

/*
 * A record may name a member only once its joining is committed. Until then the one that it
 * replaces stands in, since that very commit may have to seal a segment.
 */
static bool takes_shards(const struct meta *meta, const struct member *member)
{
    const struct member *successor = roster_member(meta, member->successor);
    uint64_t committed = MAX(meta->head.number, 1);

    if (!member->joined || member->joined > committed ||
        (member->left && member->left <= committed))
        return false;
    return !(member->flags & MEMBER_LEAVING) || (successor && successor->joined > committed);
}

static void enter(struct store *store, struct field *field, struct member *member)
{
    const struct code_spec *spec = &store->meta->settings.code;
    struct candidate candidate = {.domain = (unsigned)field->count,
                                  .usable = member->current,
                                  .room = (double)share_room(store, member),
                                  .credit = member->credit};

    if (field->count == MAX_BACKENDS)
        return;
    for (size_t i = field->count; i-- > 0;)
        if (members_share_domain(store->meta, member, field->members[i]))
            candidate.domain = (unsigned)i;
    if (field->count == 0 && spec->shards > spec->nodes) {
        candidate.required = true;
        candidate.room /= 1 + spec->shards - spec->nodes;
    }
    field->members[field->count] = member;
    field->candidates[field->count++] = candidate;
}

/* One that is away keeps its place in the widest segments, as it would with a named code. */
static void guess_rooms_of_absent(struct store *store, struct field *field)
{
    double least = 0;

    for (size_t i = 0; i < field->count; i++) {
        const struct member *member = field->members[i];
        struct candidate *candidate = &field->candidates[i];
        if (member->site && !member->current) {
            struct disk_share share = share_of(store, member);
            candidate->room = (double)room_for_shards(&share, 0, 0);
        }
        if (member->site && candidate->room > 0 && (least == 0 || candidate->room < least))
            least = candidate->room;
    }
    for (size_t i = 0; i < field->count; i++)
        if (!field->members[i]->site)
            field->candidates[i].room = least;
}

struct tiers placement_tiers(const struct store *store, const struct field *field)
{
    return tiers_of(field->candidates, field->count, store->meta->settings.code.tolerance);
}

void freed_add(struct freed *freed, uint32_t member, uint64_t bytes, uint64_t files)
{
    if (member > freed->count)
        freed->by_member = xrealloc(freed->by_member, member, sizeof(*freed->by_member));
    while (freed->count < member)
        freed->by_member[freed->count++] = (struct freed_part){0};
    freed->by_member[member - 1].bytes += bytes;
    freed->by_member[member - 1].files += files;
}

void freed_add_segment(struct freed *freed, const struct segment *segment)
{
    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        if (segment->places[shard].state != SHARD_ABSENT)
            freed_add(freed, segment->places[shard].member,
                      shard_file_size(segment_shard_size(segment)), 1);
}

void placement_foresee(struct store *store, struct field *field, const struct freed *freed,
                       bool meanwhile)
{
    for (size_t i = 0; i < field->count; i++) {
        const struct member *member = field->members[i];
        struct freed_part sum = {0};
        if (!member->current)
            continue;
        struct disk_share share = share_of(store, member);
        FOR_EACH_MEMBER(other, store->meta)
            if (other->number <= freed->count && other->site &&
                site_device(other->site) == site_device(member->site)) {
                sum.bytes += freed->by_member[other->number - 1].bytes;
                sum.files += freed->by_member[other->number - 1].files;
            }
        uint64_t bytes = sum.bytes / share.sharers;
        double after = (double)room_for_shards(&share, bytes, sum.files / share.sharers);
        double lent = (double)left_after(room_of(&share).journal[JOURNAL_FOR_FREEING],
                                         room_reserve_floor(&share));
        /* What it takes back from a reserve that is short does not stop a rewrite that shrinks. */
        field->candidates[i].room = meanwhile ? fmin(fmax(after, (double)bytes), lent) : after;
    }
    if (store->meta->settings.automatic)
        guess_rooms_of_absent(store, field);
}

struct field *placement_field(struct store *store)
{
    struct meta *meta = store->meta;
    struct field *field = xcalloc(1, sizeof(*field));

    FOR_EACH_SITE(site, meta)
        FOR_EACH_MEMBER(member, meta)
            if (!site->retired && takes_shards(meta, member) &&
                strcmp(member->name, site->settings.name) == 0)
                enter(store, field, member);
    FOR_EACH_MEMBER(member, meta)
        if (takes_shards(meta, member) && !roster_site_named(meta, member->name))
            enter(store, field, member);
    if (meta->settings.automatic)
        guess_rooms_of_absent(store, field);
    return field;
}

struct tiers placement_tiers_after(struct store *store, const struct freed *freed, bool meanwhile)
{
    struct field *field = placement_field(store);

    placement_foresee(store, field, freed, meanwhile);
    struct tiers tiers = placement_tiers(store, field);
    free(field);
    return tiers;
}

static uint32_t code_for(struct store *store, const struct code_recipe *recipe)
{
    struct buffer record = {0};
    struct code *code;

    for (size_t i = 0; i < store->codes.count; i++) {
        const struct code_recipe *known = &store->codes.items[i]->recipe;
        if (spec_equal(&known->spec, &recipe->spec) && known->cells == recipe->cells &&
            memcmp(known->plain, recipe->plain, sizeof(known->plain)) == 0)
            return (uint32_t)i + 1;
    }
    if (code_design(recipe, &code))
        return 0;
    ARRAY_PUSH(store->codes, code);
    code_encode(code, &record);
    meta_change_early(store->meta, key_numbered(KEY_CODE, store->codes.count),
                      &(struct span){record.data, record.size});
    buffer_free(&record);
    return (uint32_t)store->codes.count;
}

static const struct arrangement *arrange(struct store *store, const struct code_spec *spec,
                                         const double *weights)
{
    struct buffer key = {0};

    put_string(&key, spec_format(spec).text);
    put_bytes(&key, weights, spec->nodes * sizeof(*weights));
    struct arrangement *arrangement = map_get(&store->arrangements, buffer_span(&key));
    if (!arrangement) {
        struct code_recipe recipe;
        arrangement = xcalloc(1, sizeof(*arrangement));
        code_arrange(spec, weights, &recipe, arrangement->order);
        arrangement->code_number = code_for(store, &recipe);
        map_put(&store->arrangements, buffer_span(&key), arrangement);
    }
    buffer_free(&key);
    return arrangement;
}

/* Every set of weights needs a code of its own. Among many backends, keep those sets few. */
static void coarsen(struct member **chosen, double *weights, unsigned from, unsigned count)
{
    for (unsigned i = from; i < count; i++) {
        weights[i] = exp2(round(4 * log2(weights[i])) / 4);
        for (unsigned j = i; j > from && weights[j] > weights[j - 1]; j--) {
            struct member *member = chosen[j];
            double weight = weights[j];
            chosen[j] = chosen[j - 1];
            weights[j] = weights[j - 1];
            chosen[j - 1] = member;
            weights[j - 1] = weight;
        }
    }
}

/* Gives the segment the field's chosen members. With `rotates`, their roles go by its id. */
static int assign(struct store *store, struct segment *segment, const struct code_spec *spec,
                  const struct field *field, bool rotates)
{
    size_t widest =
        store->meta->settings.automatic ? placement_tiers(store, field).count : spec->nodes;
    struct member *chosen[CODE_MAX_SHARDS] = {0};
    double weights[CODE_MAX_SHARDS] = {0};
    unsigned taken = 0;

    for (size_t i = 0; i < field->count; i++)
        if (field->candidates[i].chosen) {
            weights[taken] = member_settings(store->meta, field->members[i])->weight;
            chosen[taken++] = field->members[i];
        }
    if (taken < spec->nodes)
        return -EIO;
    if (field->count > widest)
        coarsen(chosen, weights, spec->shards > spec->nodes, taken);
    const struct arrangement *arrangement = arrange(store, spec, weights);
    if (!arrangement->code_number)
        return -EIO;
    segment->code_number = arrangement->code_number;
    segment->code = store->codes.items[arrangement->code_number - 1];
    unsigned order[CODE_MAX_SHARDS];
    memcpy(order, arrangement->order, sizeof(order));
    if (rotates)
        code_rotate(segment->code, weights, segment->id, order);
    for (unsigned shard = 0; shard < spec->shards; shard++) {
        const struct member *member = chosen[order[spec_node_of(spec, shard)]];
        segment->places[shard] =
            (struct shard_place){member->number, member->current ? SHARD_PRESENT : SHARD_ABSENT};
    }
    return 0;
}

/* Returns the code. If there are too few members for it, none is chosen. */
static struct code_spec choose_members(struct store *store, struct field *field,
                                       const struct segment *segment)
{
    const struct settings *settings = &store->meta->settings;

    if (!settings->automatic) {
        if (field->count >= settings->code.nodes)
            spread_choose(field->candidates, field->count, settings->code.nodes);
        return settings->code;
    }
    struct tiers tiers = placement_tiers(store, field);
    if (tiers.count <= tiers.survive)
        return settings->code;
    double length = segment ? segment->length : 0;
    unsigned width = segment ? tiers_deal(&tiers, segment->id, length) : tiers_widest(&tiers);
    tiers_choose(&tiers, field->candidates, field->count, width, length);
    return spec_default(width, tiers.survive);
}

int placement_choose(struct store *store, struct segment *segment, const struct freed *freed)
{
    struct field *field = placement_field(store);

    if (freed)
        placement_foresee(store, field, freed, true);
    struct code_spec spec = choose_members(store, field, segment);
    for (size_t i = 0; i < field->count; i++)
        field->members[i]->credit = field->candidates[i].credit;
    int error = assign(store, segment, &spec, field, true);
    free(field);
    return error;
}

int placement_try(struct store *store, struct segment *segment)
{
    struct field *field = placement_field(store);
    struct code_spec spec = choose_members(store, field, NULL);
    int error = assign(store, segment, &spec, field, false);

    free(field);
    return error;
}

/* With `auto`, any width will do, and so will any members that keep to the domains. */
static int try_on_same_members(struct store *store, const struct segment *segment,
                               struct segment *trial)
{
    struct field *field = placement_field(store);
    struct tiers tiers = placement_tiers(store, field);
    struct code_spec spec = spec_default(segment->code->shards, tiers.survive);
    unsigned in_domain[MAX_BACKENDS] = {0};

    for (size_t i = 0; i < field->count; i++)
        for (unsigned shard = 0; shard < segment->code->shards; shard++)
            if (segment->places[shard].member == field->members[i]->number)
                field->candidates[i].chosen =
                    ++in_domain[field->candidates[i].domain] <= tiers.domain_limit;
    int error = spec_equal(&spec, &segment->code->recipe.spec)
                    ? assign(store, trial, &spec, field, false)
                    : -EINVAL;
    free(field);
    return error;
}

bool placement_is_in_shape(struct store *store, const struct segment *segment)
{
    struct segment trial = {0};

    if ((store->meta->settings.automatic ? try_on_same_members(store, segment, &trial)
                                         : placement_try(store, &trial)) ||
        trial.code != segment->code)
        return false;
    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        if (trial.places[shard].member != segment->places[shard].member)
            return false;
    return true;
}

struct member *placement_substitute(struct store *store, const struct code *code,
                                    const struct shard_place *places, unsigned shard)
{
    struct meta *meta = store->meta;
    struct member *best = NULL;
    unsigned least_crowd = UINT_MAX;
    uint64_t most_room = 0;

    FOR_EACH_MEMBER(member, meta) {
        uint64_t room = takes_shards(meta, member) ? share_room(store, member) : 0;
        unsigned crowd = 0;
        for (unsigned other = 0; room && other < code->shards; other++) {
            if (spec_node_of(&code->recipe.spec, other) == spec_node_of(&code->recipe.spec, shard))
                continue;
            if (places[other].member == member->number)
                room = 0;
            crowd += members_share_domain(meta, member, roster_member(meta, places[other].member));
        }
        if (room && (crowd < least_crowd || (crowd == least_crowd && room > most_room))) {
            best = member;
            least_crowd = crowd;
            most_room = room;
        }
    }
    /* `auto` never crowds a domain: it would rather code the segment again, more narrowly. */
    if (best && least_crowd && meta->settings.automatic) {
        struct field *field = placement_field(store);
        best = least_crowd < placement_tiers(store, field).domain_limit ? best : NULL;
        free(field);
    }
    return best;
}
