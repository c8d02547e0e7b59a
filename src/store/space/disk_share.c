#include "store/space/disk_share.h"

#include "backend/shared_space.h"
#include "base/clock.h"
#include "base/thread.h"

#define ROOM_TO_TEST (2 * MIB)
#define NEARLY_FULL (64 * MIB)

static bool are_fellows(const struct member *member, const struct member *other)
{
    return other != member && other->current &&
           site_device(other->site) == site_device(member->site);
}

const struct member *share_fellow(const struct store *store, const struct member *member)
{
    FOR_EACH_MEMBER(other, store->meta)
        if (member->site && are_fellows(member, other))
            return other;
    return NULL;
}

struct disk_share share_of(const struct store *store, const struct member *member)
{
    const struct meta *meta = store->meta;
    struct disk_share share = {
        .space = member->site->space,
        .sharers = 1,
        .reserve = member->reserve,
        .shard_limit = store->outlook.shard_limit ? store->outlook.shard_limit : SEGMENT_LIMIT,
        .index_bytes = index_bytes(meta->index),
        .pending_bytes =
            meta->pending.bytes + (meta->attempted ? meta->attempted->size : meta->frozen.bytes)};

    FOR_EACH_MEMBER(other, meta)
        share.sharers += are_fellows(member, other);
    return share;
}

uint64_t share_room(const struct store *store, const struct member *member)
{
    if (!member->current)
        return 0;
    struct disk_share share = share_of(store, member);
    return room_for_shards(&share, 0, 0);
}

struct shard_destination share_destination(const struct store *store, const struct member *member)
{
    struct shard_destination destination = {.target = member_target(member)};

    if (member->site) {
        struct disk_share share = share_of(store, member);
        destination.reserve_floor = room_reserve_floor(&share);
    }
    return destination;
}

void share_consume(struct store *store, const struct member *member, uint64_t bytes)
{
    if (!member->site)
        return;
    FOR_EACH_SITE(site, store->meta)
        if (site_device(site) == site_device(member->site)) {
            site->space.available =
                left_after(site->space.available, roundup(bytes, CHECKED_BLOCK));
            site->space.available_files = left_after(site->space.available_files, 1);
            site->space_at = clock_now();
            site->unsettled_bytes += MIN(bytes, SEGMENT_LIMIT);
        }
    store->outlook.until = 0;
}

/* An exact answer may be dear, so it is asked for only where the error would matter. */
static struct space_request *ask_for_space(const struct member *member)
{
    struct site *site = member->site;
    bool settled = site->space.may_share &&
                   site->space.available < MAX(NEARLY_FULL, 4 * site->unsettled_bytes);

    if (settled)
        site->unsettled_bytes = 0;
    return request_space(member_target(member), settled);
}

void shares_refresh(struct store *store)
{
    struct meta *meta = store->meta;
    size_t members = meta->roster.members.count;
    struct space_request **requests = xcalloc(members, sizeof(struct space_request *));
    int64_t asked_at = clock_now();

    for (size_t i = 0; i < members; i++)
        if (meta->roster.members.items[i]->current)
            requests[i] = ask_for_space(meta->roster.members.items[i]);
    for (size_t i = 0; i < members; i++) {
        struct member *member = meta->roster.members.items[i];
        if (!requests[i])
            continue;
        /* A backend that does not answer is for its probe to judge. */
        if (meta_await(meta, &requests[i]->job) == 0 && member->site &&
            asked_at >= member->site->space_at) {
            member->site->space = requests[i]->space;
            member->site->space_at = asked_at;
            member->reserve = requests[i]->reserve;
        }
        job_drop(&requests[i]->job);
    }
    free(requests);
    store->outlook.until = 0;
}

static bool can_be_tested(const struct member *member)
{
    return member->current && member->site->space.may_share &&
           member->site->space.available > ROOM_TO_TEST;
}

void shares_find_fellows(struct store *store)
{
    struct meta *meta = store->meta;
    struct target targets[MAX_BACKENDS];
    struct site *sites[MAX_BACKENDS];
    size_t count = 0;
    bool news = false;

    FOR_EACH_MEMBER(member, meta)
        if (can_be_tested(member) && count < MAX_BACKENDS) {
            news |= !member->site->sharing_is_known;
            targets[count] = member_target(member);
            sites[count++] = member->site;
        }
    if (!news || !meta->writable)
        return;
    struct disk_space *spaces = xcalloc(count, sizeof(*spaces));
    for (size_t i = 0; i < count; i++) {
        spaces[i] = sites[i]->space;
        spaces[i].device = site_device(sites[i]);
        sites[i]->sharing_is_known = true;
    }
    mutex_unlock(&meta->lock);
    shared_space_find(targets, spaces, count);
    mutex_lock(&meta->lock);
    for (size_t i = 0; i < count; i++)
        if (sites[i]->sharing_is_known)
            sites[i]->shared_device = spaces[i].device;
    free(spaces);
    store->outlook.until = 0;
}

bool shares_trim_reserves(struct store *store)
{
    struct meta *meta = store->meta;
    bool trimmed = false;

    FOR_EACH_MEMBER(member, meta) {
        if (!member->current || !meta->writable)
            continue;
        struct disk_share share = share_of(store, member);
        struct reserve next = {room_reserve_goal(&share).bytes, member->reserve.files};
        if (next.bytes < member->reserve.bytes)
            trimmed |= meta_finish(meta, reserve_resize(member_target(member), next)) == 0;
    }
    if (trimmed)
        shares_refresh(store);
    return trimmed;
}

void shares_tend_reserves(struct store *store)
{
    struct meta *meta = store->meta;
    bool changed = false;

    FOR_EACH_MEMBER(member, meta) {
        if (!member->current || !meta->writable || clock_now() < member->tend_reserve_at)
            continue;
        struct disk_share share = share_of(store, member);
        struct reserve next = room_next_reserve(&share);
        if (next.bytes == member->reserve.bytes && next.files == member->reserve.files)
            continue;
        /* Without its reserve a member is only closer to full, which its room already shows. */
        if (meta_finish(meta, reserve_resize(member_target(member), next)))
            member->tend_reserve_at = clock_now() + 30 * meta->tick;
        changed = true;
    }
    if (changed)
        shares_refresh(store);
}
