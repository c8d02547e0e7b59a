#include "pool/precheck.h"

#include <errno.h>

#include "base/text.h"
#include "base/thread.h"
#include "store/space.h"
#include "store/write.h"

void precheck_await_deletes(struct pool *pool)
{
    fs_await_deletes(pool->fs);
    (void)reclaim_now(pool->store); /* If commits fail, so will the change. */
}

/* Of what is stored, if `without` were gone. It may be NULL. */
static bool all_decodable(struct pool *pool, struct member *without)
{
    layout_list layouts = layouts_all(pool->store);
    struct site *site = without ? without->site : NULL;
    bool decodable = true;

    if (without)
        without->site = NULL;
    FOR_EACH_ITEM(layout, layouts)
        decodable &= safety_of(pool->store, (*layout)->code, (*layout)->places).decodable;
    if (without)
        without->site = site;
    free(layouts.items);
    return decodable;
}

/* The bytes that each node of a code so wide could have, were the members but `without` empty. */
static double level_when_empty(struct pool *pool, const struct member *without, unsigned width)
{
    struct field *field = field_new(pool->store);
    unsigned usable = 0;

    for (size_t i = 0; i < field->count; i++) {
        field->candidates[i].room +=
            (double)layouts_usage(pool->store, field->members[i]->number).stored_bytes;
        field->candidates[i].usable &= field->members[i] != without;
        usable += field->candidates[i].usable;
    }
    double level = usable >= width ? spread_level(field->candidates, field->count, width) : -1;
    free(field);
    return level;
}

/* The data that `auto` could put on the members but `without`, were they empty; -1 if one is away.
 */
static double capacity_when_empty(struct pool *pool, const struct member *without, unsigned survive)
{
    struct field *field = field_new(pool->store);
    bool all_there = true;
    size_t count = 0;

    for (size_t i = 0; i < field->count; i++) {
        if (field->members[i] == without)
            continue;
        all_there &= field->members[i]->current;
        field->candidates[i].room +=
            (double)layouts_usage(pool->store, field->members[i]->number).stored_bytes;
        field->candidates[count++] = field->candidates[i];
    }
    struct tiers tiers = tiers_of(field->candidates, count, survive);
    free(field);
    return all_there ? tiers_capacity(&tiers) : -1;
}

static int check_automatic_removal(struct pool *pool, struct member *member, struct why *why)
{
    unsigned survive = pool->meta->settings.code.tolerance;
    double capacity = capacity_when_empty(pool, member, survive);

    if (roster_count_staying(pool->meta) - !(member->flags & MEMBER_LEAVING) <= survive)
        return FAIL(why, -EINVAL,
                    "surviving %u needs %u working backends, and without %s there are fewer; use "
                    "'galloper replace', or first add a backend",
                    survive, survive + 1, member->name);
    if (capacity < 0 || !all_decodable(pool, NULL))
        return FAIL(why, -EIO,
                    "other backends are away, so the data cannot be moved safely; bring them back "
                    "or replace them first");
    if (capacity < 1.01 * (double)space_used(pool->store))
        return FAIL(why, -ENOSPC,
                    "the other backends have no room for the shards of %s; delete files or add a "
                    "backend first",
                    member->name);
    return 0;
}

static int check_named_removal(struct pool *pool, struct member *member, struct why *why)
{
    layout_list layouts = layouts_all(pool->store);
    const struct code_spec *widest = &pool->meta->settings.code;
    double per_node = 0;

    FOR_EACH_ITEM(layout, layouts) {
        per_node += (double)(*layout)->shard_bytes;
        if ((*layout)->code->recipe.spec.nodes > widest->nodes)
            widest = &(*layout)->code->recipe.spec;
    }
    free(layouts.items);
    double level = level_when_empty(pool, member, widest->nodes);
    if (level < 0)
        return FAIL(
            why, -EINVAL,
            "%s needs %u working backends, and without %s there are fewer; use 'galloper replace', "
            "or first add a backend or convert to a narrower code",
            spec_format(widest).text, widest->nodes, member->name);
    if (level < per_node)
        return FAIL(why, -ENOSPC,
                    "the other backends have no room for the shards of %s; delete files or add a "
                    "backend first",
                    member->name);
    if (!all_decodable(pool, NULL))
        return FAIL(why, -EIO,
                    "some data cannot be read, so it cannot be moved; bring back the missing "
                    "backends first");
    return 0;
}

int precheck_removal(struct pool *pool, struct member *member, struct why *why)
{
    return (pool->meta->settings.automatic ? check_automatic_removal
                                           : check_named_removal)(pool, member, why);
}

int precheck_replacement(struct pool *pool, const struct member *member, const char *path,
                         struct why *why)
{
    struct usage usage = layouts_usage(pool->store, member->number);
    struct backend *backend =
        backend_open(pool->meta->disk, path, settings_longest_wait(&pool->meta->settings));
    struct probe *probe = probe_start(backend, &(struct probe_order){.latest = true});
    /* A directory that cannot be used at all is refused when it is labelled. */
    bool small = meta_await(pool->meta, &probe->job) == 0 && probe->exists &&
                 probe->space.available < usage.stored_bytes + member->reserve.bytes / 2;

    job_drop(&probe->job);
    mutex_unlock(&pool->meta->lock);
    backend_close(backend);
    mutex_lock(&pool->meta->lock);
    return small ? FAIL(why, -ENOSPC, "%s has no room for the %s that %s holds; give a larger disk",
                        path, phrase_size(usage.stored_bytes).text, member->name)
                 : 0;
}

int precheck_offline(struct pool *pool, struct member *member, struct why *why)
{
    struct meta *meta = pool->meta;
    bool current = member->current;

    if (!member->site)
        return 0;
    member->current = false;
    roster_changed(meta);
    space_look(pool->store);
    bool writable =
        roster_has_quorum(meta, meta->head.number + 1, QUORUM_HALF, member_is_current) &&
        pool->store->outlook.margin >= 0;
    member->current = current;
    roster_changed(meta);
    if (!writable || !all_decodable(pool, member))
        return FAIL(
            why, -EBUSY,
            "the pool cannot go on without %s; bring back or rebuild the other backends first",
            member->name);
    return 0;
}

static int check_width(struct pool *pool, const struct code_spec *code, struct why *why)
{
    const struct meta *meta = pool->meta;

    unsigned members = roster_count_staying(meta);

    if (members >= code->nodes)
        return 0;
    return FAIL(
        why, -EINVAL,
        "the code %s needs %u backends, and the pool has %u; add backends first, or keep to %s",
        spec_format(code).text, code->nodes, members, spec_format(&meta->recorded_code).text);
}

int precheck_conversion(struct pool *pool, const struct settings *settings, struct why *why)
{
    const struct code_spec *spec = &settings->code;
    struct code_spec narrowest = settings->automatic ? spec_default(0, spec->tolerance) : *spec;
    int error = check_width(pool, &narrowest, why);

    if (error)
        return error;
    double capacity = settings->automatic
                          ? capacity_when_empty(pool, NULL, spec->tolerance)
                          : level_when_empty(pool, NULL, spec->nodes) * code_data_shards(spec);
    if (capacity < 0 || !all_decodable(pool, NULL))
        return FAIL(why, -EIO,
                    "backends are away, so the new code could not be written whole; bring them "
                    "back or replace them first");
    bool same_room = settings->automatic && pool->meta->settings.automatic &&
                     spec->tolerance == pool->meta->settings.code.tolerance;
    if (!same_room && capacity < 1.01 * (double)space_used(pool->store))
        return FAIL(why, -ENOSPC,
                    "the data would not fit in %s; delete files or add backends first",
                    spec_format(spec).text);
    return 0;
}
