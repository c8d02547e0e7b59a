#include "fs/inode.h"

#include <errno.h>
#include <sys/sysmacros.h>

#include "base/clock.h"
#include "base/thread.h"
#include "fs/clearing.h"
#include "fs/extent.h"
#include "fs/saved.h"
#include "fs/scatter.h"
#include "store/read.h"
#include "store/space.h"
#include "store/write.h"

#define DAY 86400
#define FEW_EXTENTS 64
#define ROOM_FOR_ATIMES (64 * KIB)
/* Programs size their reads and writes by this, and each call to FUSE is dear. */
#define PREFERRED_IO (128 * KIB)

void put_time(struct buffer *value, struct timespec time)
{
    put_int(value, (uint64_t)time.tv_sec, 8);
    put_int(value, (uint64_t)time.tv_nsec, 4);
}

struct timespec take_time(struct reader *reader)
{
    struct timespec time = {.tv_sec = (time_t)take_int(reader, 8)};

    time.tv_nsec = (long)take_int(reader, 4);
    reader->failed |= time.tv_nsec >= SECOND;
    return time;
}

bool inode_type_is_known(mode_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISCHR(mode) || S_ISBLK(mode) ||
           S_ISFIFO(mode) || S_ISSOCK(mode);
}

bool inode_decode(uint64_t number, struct span value, struct inode *inode)
{
    struct reader reader = {.rest = value};

    *inode = (struct inode){.number = number, .mode = take_int(&reader, 2)};
    inode->generation = take_int(&reader, 4);
    inode->uid = take_int(&reader, 4);
    inode->gid = take_int(&reader, 4);
    inode->links = take_int(&reader, 4);
    inode->size = take_int(&reader, 8);
    inode->stored = take_int(&reader, 8);
    inode->atime = take_time(&reader);
    inode->mtime = take_time(&reader);
    inode->ctime = take_time(&reader);
    if (S_ISDIR(inode->mode)) {
        inode->parent = take_int(&reader, 8);
        inode->next_cookie = take_int(&reader, 8);
    } else if (S_ISCHR(inode->mode) || S_ISBLK(inode->mode)) {
        unsigned high = take_int(&reader, 4), low = take_int(&reader, 4);
        inode->device = makedev(high, low);
    }
    return !reader.failed && inode_type_is_known(inode->mode) && inode->size <= FS_SIZE_LIMIT;
}

struct buffer inode_encode(const struct inode *inode)
{
    struct buffer value = {0};

    put_int(&value, inode->mode, 2);
    put_int(&value, inode->generation, 4);
    put_int(&value, inode->uid, 4);
    put_int(&value, inode->gid, 4);
    put_int(&value, inode->links, 4);
    put_int(&value, inode->size, 8);
    put_int(&value, inode->stored, 8);
    put_time(&value, inode->atime);
    put_time(&value, inode->mtime);
    put_time(&value, inode->ctime);
    if (S_ISDIR(inode->mode)) {
        put_int(&value, inode->parent, 8);
        put_int(&value, inode->next_cookie, 8);
    } else if (S_ISCHR(inode->mode) || S_ISBLK(inode->mode)) {
        put_int(&value, major(inode->device), 4);
        put_int(&value, minor(inode->device), 4);
    }
    return value;
}

void inode_save(struct fs *fs, const struct inode *inode)
{
    struct buffer value = inode_encode(inode);

    record_put(fs, key_numbered(KEY_INODE, inode->number), buffer_span(&value));
    buffer_free(&value);
}

int inode_get(struct fs *fs, uint64_t number, struct inode *inode)
{
    struct span value;

    if (number == SNAPSHOTS_INODE)
        return snapshots_get_directory(fs, inode);
    if (!record_get(fs, key_numbered(KEY_INODE, number), &value))
        return -ESTALE;
    if (!inode_decode(number, value, inode))
        return -EIO;
    uint32_t snapshot = snapshot_of(number);
    /* A follower's open files are nothing to the writer, which drops their extents bit by bit. */
    if (!snapshot)
        return inode->links || !fs->meta->follows ? 0 : -ESTALE;
    inode->generation = snapshot_by_id(fs, snapshot)->generation;
    inode->parent =
        live_number(number) == ROOT_INODE ? SNAPSHOTS_INODE : number_in(snapshot, inode->parent);
    return inode->links ? 0 : -ESTALE;
}

int inode_get_file(struct fs *fs, uint64_t number, struct inode *inode)
{
    int error = inode_get(fs, number, inode);

    return error || S_ISREG(inode->mode) ? error : S_ISDIR(inode->mode) ? -EISDIR : -EINVAL;
}

struct inode inode_new(struct fs *fs, mode_t mode)
{
    struct inode inode = {.number = MAX(meta_counter(fs->meta, COUNTER_NEXT_INODE), ROOT_INODE),
                          .generation = (uint32_t)fs->meta->epoch.counter,
                          .mode = mode,
                          .links = S_ISDIR(mode) ? 2 : 1,
                          .next_cookie = FIRST_COOKIE};

    meta_set_counter(fs->meta, COUNTER_NEXT_INODE, inode.number + 1);
    inode_stamp_modified(&inode);
    inode.atime = inode.mtime;
    fs->inodes++;
    return inode;
}

void inode_stamp_changed(struct inode *inode)
{
    inode->ctime = clock_wall();
}

void inode_stamp_modified(struct inode *inode)
{
    inode->mtime = inode->ctime = clock_wall();
}

static bool not_after(struct timespec a, struct timespec b)
{
    return a.tv_sec != b.tv_sec ? a.tv_sec < b.tv_sec : a.tv_nsec <= b.tv_nsec;
}

void inode_note_access(struct fs *fs, struct inode *inode)
{
    if (fs->atime_rule == ATIME_NEVER || fs->read_only || snapshot_of(inode->number))
        return;
    struct timespec now = clock_wall();
    bool due = fs->atime_rule == ATIME_STRICT || not_after(inode->atime, inode->mtime) ||
               not_after(inode->atime, inode->ctime) || inode->atime.tv_sec < now.tv_sec - DAY;
    if (due && store_writable(fs->store) == 0 &&
        space_journal_room(fs->store, JOURNAL_FOR_CHANGES) > ROOM_FOR_ATIMES) {
        inode->atime = now;
        struct buffer value = inode_encode(inode);
        meta_put_lazily(fs->meta, key_numbered(KEY_INODE, inode->number), buffer_span(&value));
        buffer_free(&value);
    }
}

struct fs_entry inode_describe(const struct inode *inode)
{
    return (struct fs_entry){
        .generation = inode->number == ROOT_INODE ? 0 : inode->generation, /* As Linux demands. */
        .attributes = {.st_ino = inode->number,
                       .st_mode = inode->mode,
                       .st_nlink = inode->links,
                       .st_uid = inode->uid,
                       .st_gid = inode->gid,
                       .st_rdev = inode->device,
                       .st_size = S_ISDIR(inode->mode) ? 4096 : (off_t)inode->size,
                       .st_blksize = PREFERRED_IO,
                       .st_blocks = (blkcnt_t)howmany(inode->stored, 512),
                       .st_atim = inode->atime,
                       .st_mtim = inode->mtime,
                       .st_ctim = inode->ctime}};
}

struct name_hint inode_name_hint(struct fs *fs, uint64_t number)
{
    const struct held *held = holds_find(&fs->holds, number);

    return held ? held->hint : (struct name_hint){0};
}

void inode_set_name_hint(struct fs *fs, uint64_t number, struct name_hint hint)
{
    struct held *held = holds_find(&fs->holds, number);

    if (held)
        held->hint = hint;
}

/* Deleting records takes room as well. Where there is none, the file's shards give it first. */
static bool find_room_to_drop(struct fs *fs, uint64_t number, struct range range, bool *let_go)
{
    uint64_t bytes = (uint64_t)fs->meta->thresholds.many_extents * EXTENT_DELETION_BYTES;
    struct scan scan = scan_from(key_pair(KEY_EXTENT, number, range.offset), 9);
    unsigned count = 0;

    bool is_saved = snapshots_may_hold(fs, number);
    bytes += is_saved ? (uint64_t)fs->meta->thresholds.many_extents * EXTENT_BYTES : 0;
    if (!fs->meta->writable || space_journal_room(fs->store, JOURNAL_FOR_CHANGES) >= bytes)
        return true;
    while (count < FEW_EXTENTS && scan_next(fs->meta->index, &scan) &&
           key_number(&scan.key, 1) - range.offset < range.length)
        count++;
    if (count < FEW_EXTENTS)
        return true;
    if (is_saved)
        return admit_journal(fs->store, JOURNAL_FOR_CHANGES, bytes) != -ENOSPC;
    if (!*let_go)
        extents_drop_backrefs(fs, number, range.offset, range.offset + range.length);
    *let_go = true;
    return admit_journal(fs->store, JOURNAL_FOR_FREEING, bytes) != -ENOSPC;
}

bool inode_drop_extents(struct fs *fs, uint64_t number, uint64_t from, uint64_t to)
{
    bool let_go = false, more = true;
    struct inode inode;

    fs->reaping++;
    while (more && find_room_to_drop(fs, number, (struct range){from, to - from}, &let_go)) {
        bool exists = inode_get(fs, number, &inode) == 0;
        uint64_t stored = exists ? inode.stored : 0;
        more = exists && extents_drop(fs, &inode, from, to, fs->meta->thresholds.many_extents);
        /* One without a name goes with its last batch. */
        if (exists && stored != inode.stored && (more || to != UINT64_MAX))
            inode_save(fs, &inode);
        if (!more)
            break;
        (void)store_throttle(fs->store); /* If commits are failing, the changes just wait. */
        meta_breathe(fs->meta);
    }
    fs->reaping--;
    fs->reaped_at = clock_now();
    cond_broadcast(&fs->reaped);
    return !more;
}

static void delete_records(struct fs *fs, const struct inode *inode)
{
    struct scan xattrs = scan_under(key_numbered(KEY_XATTR, inode->number));

    while (scan_next(fs->meta->index, &xattrs))
        record_delete(fs, xattrs.key);
    if (S_ISLNK(inode->mode))
        record_delete(fs, key_numbered(KEY_TARGET, inode->number));
    record_delete(fs, key_numbered(KEY_INODE, inode->number));
    meta_delete(fs->meta, key_numbered(KEY_NAMELESS, inode->number));
    if (inode->size)
        scatter_forget(fs, inode->number);
    fs->inodes--;
}

void inode_reap_if_unlinked(struct fs *fs, uint64_t number)
{
    struct inode inode;

    if (!fs->meta->writable || inode_get(fs, number, &inode) || inode.links > 0)
        return;
    bool is_stuck = clearing_finish(fs, number);
    /* Its other extents may be all that keeps the segments, and so the room, from being freed. */
    if (is_stuck)
        extents_drop_backrefs(fs, number, 0, UINT64_MAX);
    if (is_stuck || !inode_drop_extents(fs, number, 0, UINT64_MAX))
        ARRAY_PUSH(fs->unlinked, number);
    else if (meta_get(fs->meta, key_numbered(KEY_INODE, number), NULL))
        delete_records(fs, &inode);
}

void inode_drop_link(struct fs *fs, struct inode *inode)
{
    inode->links = S_ISDIR(inode->mode) ? 0 : MAX(inode->links, 1) - 1;
    inode_stamp_changed(inode);
    inode_save(fs, inode);
    if (inode->links > 0)
        return;
    meta_put(fs->meta, key_numbered(KEY_NAMELESS, inode->number), span_of("", 0));
    if (!holds_find(&fs->holds, inode->number)) {
        inode_reap_if_unlinked(fs, inode->number);
        return;
    }
    fs->held_unlinked++;
    fs->unlinked_at = clock_now();
}

void fs_forget(struct fs *fs, uint64_t number, uint64_t count)
{
    struct inode inode;

    fs_lock(fs);
    if (holds_drop(&fs->holds, number, count) && fs->held_unlinked &&
        inode_get(fs, number, &inode) == 0 && inode.links == 0) {
        fs->held_unlinked--;
        inode_reap_if_unlinked(fs, number);
    }
    fs_unlock(fs, 0);
}
