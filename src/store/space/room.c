#include "store/space/room.h"

/* For the journal between two looks, and for the last blocks of files. */
#define SLACK (256 * KIB)
#define LAST_BLOCKS (16 * KIB)
#define RESERVE_FRACTION 4096
#define SLACK_FILES 1 /* For a new directory of shards. */
#define LEAST_RESERVED_FILES 3

static uint64_t part_of(const struct disk_share *share, uint64_t whole)
{
    return whole / share->sharers;
}

uint64_t room_largest_shard(const struct disk_share *share)
{
    uint64_t total = part_of(share, share->space.total);
    uint64_t per_file =
        share->space.total_files ? share->space.total / share->space.total_files : 0;
    /* Where inodes are few, even shards of half this size must be enough to fill the disk. */
    uint64_t size = MAX(total / 32, MIN(3 * per_file, total / 16));

    return MIN(MAX(size, 256 * KIB), share->shard_limit);
}

/* Where the disk can spare it, every segment in memory has a place, whatever fills the rest. */
uint64_t room_reserve_for_shards(const struct disk_share *share)
{
    uint64_t shard = room_largest_shard(share);

    return MIN(MAX(part_of(share, share->space.total) / RESERVE_FRACTION, shard),
               MOST_UNSEALED * shard);
}

static uint64_t reserve_for_journal(const struct disk_share *share)
{
    return MIN(4 * MIB, part_of(share, share->space.total) / 32);
}

/* The other half is for checksums, and for the margin that each write is given. */
uint64_t room_reserve_floor(const struct disk_share *share)
{
    return MAX(reserve_for_journal(share) / 2, 1);
}

struct reserve room_reserve_goal(const struct disk_share *share)
{
    uint64_t files = share->space.total_files ? part_of(share, share->space.total_files) / 16
                                              : RESERVE_MOST_FILES;

    return (struct reserve){
        roundup(room_reserve_for_shards(share) + reserve_for_journal(share) + share->index_bytes,
                RESERVE_STEP),
        (unsigned)MIN(MAX(files, LEAST_RESERVED_FILES), RESERVE_MOST_FILES)};
}

static uint64_t own_bytes(const struct disk_share *share)
{
    return part_of(share, share->space.available) + share->reserve.bytes;
}

static uint64_t own_files(const struct disk_share *share)
{
    return share->space.total_files
               ? part_of(share, share->space.available_files) + share->reserve.files
               : UINT32_MAX;
}

/* What is owed to the reserve is paid first, also out of what is freed. */
static struct room room_with(const struct disk_share *share, uint64_t more_bytes,
                             uint64_t more_files)
{
    struct reserve goal = room_reserve_goal(share);
    uint64_t own = left_after(own_bytes(share) + more_bytes, share->pending_bytes);
    /* A reserve that is a little too large is left so, and is no room. */
    uint64_t growth = left_after(own, MAX(goal.bytes, share->reserve.bytes));

    return (struct room){
        .journal = {[JOURNAL_FOR_GROWTH] = growth,
                    [JOURNAL_FOR_CHANGES] =
                        left_after(own, share->index_bytes + room_reserve_floor(share)),
                    [JOURNAL_FOR_FREEING] = left_after(own, LAST_BLOCKS)},
        .shard_bytes = left_after(growth, SLACK),
        .shard_files =
            MIN(left_after(own_files(share) + more_files, goal.files + SLACK_FILES), UINT32_MAX)};
}

struct room room_of(const struct disk_share *share)
{
    return room_with(share, 0, 0);
}

uint64_t room_for_shards(const struct disk_share *share, uint64_t more_bytes, uint64_t more_files)
{
    struct room room = room_with(share, more_bytes, more_files);

    return MIN(room.shard_bytes, room.shard_files * room_largest_shard(share));
}

struct reserve room_next_reserve(const struct disk_share *share)
{
    struct reserve goal = room_reserve_goal(share), next = share->reserve;
    uint64_t files = left_after(own_files(share), SLACK_FILES);

    if (next.bytes > goal.bytes + MAX(goal.bytes / 4, MIB))
        next.bytes = goal.bytes;
    else if (next.bytes < goal.bytes && own_bytes(share) > next.bytes + 2 * SLACK &&
             (next.bytes || files > next.files))
        next.bytes = MIN(goal.bytes, (own_bytes(share) - SLACK) / RESERVE_STEP * RESERVE_STEP);
    if (next.bytes && !share->reserve.bytes)
        files--;
    next.files = (unsigned)MAX(next.files, MIN(goal.files, files));
    return next;
}
