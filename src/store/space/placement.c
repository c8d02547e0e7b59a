#include "store/space/placement.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "store/space/disk_share.h"

/* A code, and which of the chosen members is each of its nodes. */
struct arrangement {
    uint32_t code_number;
    unsigned order[CODE_MAX_SHARDS];
};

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
    size_t widest = store->meta->settings.automatic ? field_tiers(store, field).count : spec->nodes;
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
    struct tiers tiers = field_tiers(store, field);
    if (tiers.count <= tiers.survive)
        return settings->code;
    double length = segment ? segment_stored_size(segment) : 0;
    unsigned width = segment ? tiers_deal(&tiers, segment->id, length) : tiers_widest(&tiers);
    tiers_choose(&tiers, field->candidates, field->count, width, length);
    return spec_default(width, tiers.survive);
}

int placement_choose(struct store *store, struct segment *segment, const struct freed *freed)
{
    struct field *field = field_new(store);

    if (freed)
        field_foresee(store, field, freed, true);
    struct code_spec spec = choose_members(store, field, segment);
    for (size_t i = 0; i < field->count; i++)
        field->members[i]->credit = field->candidates[i].credit;
    int error = assign(store, segment, &spec, field, true);
    free(field);
    return error;
}

int placement_try(struct store *store, struct segment *segment)
{
    struct field *field = field_new(store);
    struct code_spec spec = choose_members(store, field, NULL);
    int error = assign(store, segment, &spec, field, false);

    free(field);
    return error;
}

/* With `auto`, any width will do, and so will any members that keep to the domains. */
static int try_on_same_members(struct store *store, const struct segment *segment,
                               struct segment *trial)
{
    struct field *field = field_new(store);
    struct tiers tiers = field_tiers(store, field);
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
        uint64_t room = member_takes_shards(meta, member) ? share_room(store, member) : 0;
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
        struct field *field = field_new(store);
        best = least_crowd < field_tiers(store, field).domain_limit ? best : NULL;
        free(field);
    }
    return best;
}
