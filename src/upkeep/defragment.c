#include "upkeep/defragment.h"

#include <errno.h>

#include "base/clock.h"
#include "fs/extent.h"
#include "fs/scatter.h"
#include "pool/activity.h"
#include "upkeep/relocate.h"

#define LONG_ENOUGH (4 * MIB) /* An extent that is not worth moving. */
#define LEAST_BREAKS 8
#define MOST_MOVES 16384
#define MOST_SOURCES 1024
#define LOOK_AT_ONCE 256
#define ROOM_NEEDED 4    /* Segments. */
#define STEPS_AT_ONCE 64 /* Segments' worth, before the compactor's other work gets a turn. */
#define QUIET_TICKS 10
#define QUIET_GROWTH 8
#define MOST_REWRITES 9 /* The wait is then decades. */

struct walk {
    uint64_t inode, at;
    bool ended, moved;
    struct map even; /* By segment: whether its bytes are shared only as whole extents. */
};

static bool is_shared_evenly(struct pool *pool, struct walk *walk, const struct segment *segment)
{
    const bool *known = map_get(&walk->even, KEY_OF(segment->id));
    move_list moves = {0};

    if (known)
        return *known;
    bool even = moves_find(pool->store, segment->id, segment->length, &moves);
    free(moves.items);
    map_put(&walk->even, KEY_OF(segment->id), xmemdup(&even, sizeof(even)));
    return even;
}

/* Of those that share some bytes, only the first decides their order, or they would take turns. */
static bool comes_first(struct pool *pool, uint64_t inode, const struct extent *extent)
{
    struct scan scan = backref_scan_from(extent->segment, extent->offset);
    struct backref ref;

    return backref_next(pool->store, &scan, &ref) && ref.inode == inode &&
           ref.file_offset == extent->start;
}

/* The next segment's worth of short extents. */
static move_list find_short(struct pool *pool, struct walk *walk)
{
    move_list moves = {0};
    struct extent extent;
    uint64_t bytes = 0;

    for (size_t seen = 1; seen <= MOST_MOVES; seen++) {
        walk->ended = !extent_find(pool->fs, walk->inode, walk->at, &extent);
        if (walk->ended)
            break;
        if (extent.length < MIN(LONG_ENOUGH, pool->store->outlook.capacity / 2) &&
            comes_first(pool, walk->inode, &extent)) {
            bytes += extent.length;
            if (bytes > pool->store->outlook.capacity)
                break;
            ARRAY_PUSH(moves, (struct move){extent.segment, extent.offset, extent.length,
                                            extent.offset, 0, walk->inode, extent.start});
        }
        walk->at = extent.start + extent.length;
        if (seen % LOOK_AT_ONCE == 0)
            meta_breathe(pool->meta);
    }
    return moves;
}

static bool is_scattered(const move_list *moves)
{
    uint64_t breaks = 0, bytes = 0;

    for (size_t i = 0; i < moves->count; i++) {
        const struct move *move = &moves->items[i];
        bytes += move->length;
        breaks += i && (move[-1].segment != move->segment ||
                        move[-1].offset + move[-1].length != move->offset);
    }
    return breaks >= LEAST_BREAKS && bytes / breaks < SCATTERED_BELOW;
}

static void hold_movable(struct pool *pool, struct walk *walk, const move_list *moves,
                         struct relocation *relocation)
{
    for (size_t i = 0; i < moves->count; i++) {
        const struct move *move = &moves->items[i];
        if (relocation->holds.count == MOST_SOURCES) {
            walk->at = move->file_offset;
            walk->ended = false;
            break;
        }
        const struct hold *hold = relocation_hold(pool, relocation, move->segment);
        if (hold && move->offset + move->length <= hold->segment.length &&
            !(hold->segment.flags & SEGMENT_HAS_LOSS) &&
            is_shared_evenly(pool, walk, &hold->segment))
            ARRAY_PUSH(relocation->moves, *move);
        if (i % LOOK_AT_ONCE == 0)
            meta_breathe(pool->meta);
    }
}

/* The old bytes come back only once their segments are rewritten or dead. */
static int check_room(struct pool *pool)
{
    int error = store_writable(pool->store);
    uint64_t room = space_free(pool->store);

    return error                                                          ? error
           : pool->store->outlook.margin < 0                              ? -EAGAIN
           : room < (uint64_t)ROOM_NEEDED * pool->store->outlook.capacity ? -ENOSPC
                                                                          : 0;
}

static int advance(struct pool *pool, struct walk *walk)
{
    struct relocation relocation = {0};
    int64_t started_at = clock_now();
    int result = 0;

    space_look(pool->store);
    move_list moves = find_short(pool, walk);
    if (is_scattered(&moves)) {
        pool_begin(pool, &pool->compacting);
        result = check_room(pool);
        if (!result)
            hold_movable(pool, walk, &moves, &relocation);
        if (is_scattered(&relocation.moves))
            result = relocate(pool, &relocation, pool->store->outlook.capacity);
        relocation_free(&relocation);
        pool_end(pool, &pool->compacting);
    }
    free(moves.items);
    if (result > 0) {
        walk->moved = true;
        pool_pace(pool, (uint64_t)result, started_at);
    }
    return MIN(result, 0);
}

static bool is_wanted_elsewhere(const struct pool *pool)
{
    return pool->stopping || pool->repair.active || pool_is_busy(pool, pool->meta->tick);
}

/* The old bytes of a scattered file die only as the last of it moves, and writers need room
 * meanwhile. */
static int reason_to_pause(struct pool *pool)
{
    liveness_count_until(pool->store, clock_now() + 5 * MILLISECOND);
    return is_wanted_elsewhere(pool)                           ? -EBUSY
           : pool->store->dead_bytes > space_free(pool->store) ? -ENOSPC
                                                               : 0;
}

static bool has_been_left_alone(struct pool *pool, const struct inode *inode)
{
    unsigned rewrites = scatter_rewrites(pool->fs, inode->number);
    double needed = (double)(QUIET_TICKS * pool->meta->tick) / SECOND;
    struct timespec now = clock_wall();

    for (unsigned i = 0; i < MIN(rewrites, MOST_REWRITES); i++)
        needed *= QUIET_GROWTH;
    /* A time in the future was made by another clock, and tells nothing. */
    double quiet = (double)now.tv_sec - (double)inode->ctime.tv_sec +
                   (double)(now.tv_nsec - inode->ctime.tv_nsec) / SECOND;
    return quiet >= needed || quiet < 0;
}

/* Goes on from where it had to stop, unless the file has changed since. */
static int defragment_noted(struct pool *pool, const struct inode *inode)
{
    struct defragmenting *state = &pool->defragment;
    bool resumes = state->inode == inode->number &&
                   state->changed_at.tv_sec == inode->ctime.tv_sec &&
                   state->changed_at.tv_nsec == inode->ctime.tv_nsec;
    struct walk walk = {.inode = inode->number, .at = resumes ? state->at : 0};
    int error = 0;

    if (!resumes && !has_been_left_alone(pool, inode))
        return 0;
    *state = (struct defragmenting){.cursor = state->cursor,
                                    .inode = inode->number,
                                    .changed_at = inode->ctime,
                                    .is_counted = resumes && state->is_counted};
    for (unsigned steps = 0; !error && !walk.ended; steps++) {
        state->at = walk.at;
        error = steps == STEPS_AT_ONCE ? -EINPROGRESS : reason_to_pause(pool);
        if (!error)
            error = advance(pool, &walk);
        if (walk.moved && !state->is_counted)
            scatter_count_rewrite(pool->fs, inode->number);
        state->is_counted |= walk.moved;
    }
    map_clear(&walk.even, free);
    struct inode now;
    if (!error && inode_get(pool->fs, inode->number, &now) == 0 &&
        now.ctime.tv_sec == inode->ctime.tv_sec && now.ctime.tv_nsec == inode->ctime.tv_nsec)
        scatter_clear(pool->fs, inode->number);
    return error;
}

bool defragment_step(struct pool *pool)
{
    struct defragmenting *state = &pool->defragment;
    struct inode inode;

    if (clock_now() < state->not_before || store_writable(pool->store) || is_wanted_elsewhere(pool))
        return false;
    for (unsigned looked = 0; looked < LOOK_AT_ONCE; looked++) {
        uint64_t number = scatter_next(pool->fs, state->cursor);
        int error = 0;
        if (!number) {
            state->cursor = 0;
            state->not_before = clock_now() + 2 * pool->meta->tick;
            return false;
        }
        if (inode_get_file(pool->fs, number, &inode) || !inode.links)
            scatter_clear(pool->fs, number);
        else
            error = defragment_noted(pool, &inode);
        if (error == -EINPROGRESS)
            break;
        state->cursor = error == -EBUSY ? state->cursor : number;
        if (error) {
            state->not_before = clock_now() + (error == -EBUSY ? 1 : 60) * pool->meta->tick;
            return false;
        }
    }
    meta_breathe(pool->meta);
    return true;
}

/* The first inode after that one which has an extent, or 0. */
static uint64_t next_with_extents(struct pool *pool, uint64_t after)
{
    struct scan scan = scan_from(key_numbered(KEY_EXTENT, after + 1), 1);

    return scan_next(pool->meta->index, &scan) ? key_number(&scan.key, 0) : 0;
}

int defragment_all(struct pool *pool, struct progress progress, uint64_t *files)
{
    uint64_t end = meta_counter(pool->meta, COUNTER_NEXT_INODE);
    int error = 0;

    for (uint64_t number = next_with_extents(pool, 0); !error && number && number < end;
         number = next_with_extents(pool, number)) {
        struct walk walk = {.inode = number};
        struct inode inode;
        if (inode_get_file(pool->fs, number, &inode) || !inode.links)
            continue;
        /* A file that keeps growing would never end. */
        while (!error && !walk.ended && walk.at < inode.size)
            error = pool->stopping ? -EINTR : advance(pool, &walk);
        map_clear(&walk.even, free);
        *files += walk.moved;
        if (progress.show)
            progress_show(progress, "ordering", number, end);
        meta_breathe(pool->meta);
    }
    return error;
}
