#include "pool/shortage.h"

#include "store/space.h"

#define LOW 0.1
#define LOW_JOURNAL (128 * KIB)

const char *shortage_name(enum shortage shortage)
{
    static const char *const names[] = {NULL, "space", "inodes", "journal", "index"};

    return names[shortage];
}

enum shortage shortage_of_member(const struct pool *pool, const struct member *member)
{
    if (!member->site || !member_is_active(member))
        return SHORT_OF_NOTHING;
    struct disk_share share = share_of(pool->store, member);
    uint64_t bytes = room_of(&share).shard_bytes, usable = room_for_shards(&share, 0, 0);
    if ((double)usable >= LOW * (double)share.space.total / share.sharers)
        return SHORT_OF_NOTHING;
    return usable < bytes / 2 ? SHORT_OF_INODES : SHORT_OF_SPACE;
}

enum shortage shortage_of_pool(struct pool *pool)
{
    struct store *store = pool->store;
    uint64_t available = space_available(store), free_now = space_free(store);
    bool lacks_journal = space_journal_room(store, JOURNAL_FOR_GROWTH) < LOW_JOURNAL;

    if (lacks_journal && free_now)
        return SHORT_OF_JOURNAL;
    bool low = lacks_journal || (store->refused && free_now < MIB) ||
               (double)available <= LOW * (double)(available + space_used(store));
    bool lacks_inodes = false;
    uint64_t free_bytes = 0;
    FOR_EACH_MEMBER(member, pool->meta) {
        if (shortage_of_member(pool, member) != SHORT_OF_INODES)
            continue;
        lacks_inodes = true;
        free_bytes = MAX(free_bytes, member->site->space.available);
    }
    /* Unless merging segments will give them back. */
    if (lacks_inodes && (low || available < free_bytes / 2))
        return SHORT_OF_INODES;
    return low                                          ? SHORT_OF_SPACE
           : index_health(pool->meta->index).is_cramped ? SHORT_OF_INDEX
                                                        : SHORT_OF_NOTHING;
}
