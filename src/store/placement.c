#include "store/placement.h"

#include <errno.h>
#include <math.h>
#include <string.h>

#include "store/space.h"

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
                                  .room = (double)space_member_room(store, member),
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
    return field;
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

static const struct arrangement *arrange(struct store *store, const double *weights)
{
    const struct code_spec *spec = &store->meta->settings.code;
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

int placement_choose(struct store *store, struct segment *segment, bool trial)
{
    const struct code_spec *spec = &store->meta->settings.code;
    struct field *field = placement_field(store);
    struct member *chosen[CODE_MAX_SHARDS] = {0};
    double weights[CODE_MAX_SHARDS] = {0};
    size_t members = field->count;

    if (members >= spec->nodes)
        spread_choose(field->candidates, members, spec->nodes);
    unsigned taken = 0;
    for (size_t i = 0; i < members; i++) {
        if (!trial)
            field->members[i]->credit = field->candidates[i].credit;
        if (field->candidates[i].chosen) {
            weights[taken] = member_settings(store->meta, field->members[i])->weight;
            chosen[taken++] = field->members[i];
        }
    }
    free(field);
    if (taken < spec->nodes)
        return -EIO;
    if (members > spec->nodes)
        coarsen(chosen, weights, spec->shards > spec->nodes, taken);

    const struct arrangement *arrangement = arrange(store, weights);
    if (!arrangement->code_number)
        return -EIO;
    segment->code_number = arrangement->code_number;
    segment->code = store->codes.items[arrangement->code_number - 1];
    unsigned order[CODE_MAX_SHARDS];
    memcpy(order, arrangement->order, sizeof(order));
    if (!trial)
        code_rotate(segment->code, weights, segment->id, order);
    for (unsigned shard = 0; shard < spec->shards; shard++) {
        const struct member *member = chosen[order[spec_node_of(spec, shard)]];
        segment->places[shard] =
            (struct shard_place){member->number, member->current ? SHARD_PRESENT : SHARD_ABSENT};
    }
    return 0;
}

struct member *placement_substitute(struct store *store, const struct code *code,
                                    const struct shard_place *places, unsigned shard)
{
    struct meta *meta = store->meta;
    struct member *best = NULL;
    unsigned least_crowd = UINT_MAX;
    uint64_t most_room = 0;

    FOR_EACH_MEMBER(member, meta) {
        uint64_t room = takes_shards(meta, member) ? space_member_room(store, member) : 0;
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
    return best;
}
