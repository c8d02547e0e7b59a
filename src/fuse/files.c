/* Handlers for open files. Locks are the kernel's own: one host has the pool. */
#include <errno.h>

#include "base/thread.h"
#include "fuse/handlers.h"

#define LARGEST_COPY (UINT32_MAX & ~UINT64_C(4095)) /* The reply has 32 bits for it. */

/* A handle reaches other threads through the kernel. This gives them an order that C knows of. */
static atomic_uint handles_made;

struct handle *handle_of(const struct fuse_file_info *info)
{
    (void)atomic_load(&handles_made);
    return (struct handle *)(uintptr_t)info->fh;
}

void handle_open(fuse_req_t request, struct fuse_file_info *info)
{
    struct mount *mount = fuse_req_userdata(request);
    struct handle *handle = xcalloc(1, sizeof(*handle));

    mutex_lock(&mount->lock);
    LIST_INSERT_HEAD(&mount->handles, handle, link);
    mutex_unlock(&mount->lock);
    handle->readable = (info->flags & O_ACCMODE) == O_RDONLY || (info->flags & O_ACCMODE) == O_RDWR;
    handle->synchronous = info->flags & O_DSYNC;
    handles_made++;
    info->fh = (uintptr_t)handle;
    info->keep_cache = 1;
}

void handle_close(struct mount *mount, fuse_ino_t inode, const struct fuse_file_info *info)
{
    struct handle *handle = handle_of(info);

    fs_release(mount->fs, inode, &handle->reader);
    mutex_lock(&mount->lock);
    LIST_REMOVE(handle, link);
    mutex_unlock(&mount->lock);
    free(handle);
}

static void on_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    struct mount *mount = fuse_req_userdata(request);

    /* Only root can make the kernel's mount writable later, so a user's is that from the start. */
    if ((info->flags & O_ACCMODE) != O_RDONLY &&
        (inode >= SNAPSHOTS_INODE || fs_is_read_only(mount->fs))) {
        fuse_reply_err(request, EROFS);
        return;
    }
    handle_open(request, info);
    bool follows = mount->following.catch_up, is_old = inode >= SNAPSHOTS_INODE;
    int error = follows || is_old ? fs_open_file(mount->fs, inode, &handle_of(info)->reader) : 0;
    /* The kernel fills a page past a file's end with zeros, and gives them out if the size races.
     */
    info->direct_io = follows && !is_old;
    if (error || fuse_reply_open(request, info) == -ENOENT)
        handle_close(mount, inode, info);
    if (error)
        fuse_reply_err(request, -error);
}

static void on_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    handle_close(fuse_req_userdata(request), inode, info);
    fuse_reply_err(request, 0);
}

/* Outside the gate, since catching up may replace the filesystem. */
static bool catch_up(struct mount *mount, struct reread *reread)
{
    if (!mount->following.catch_up)
        return false;
    gate_leave(&mount->gate);
    bool is_worth_it = mount->following.catch_up(mount->following.context, reread);
    gate_enter(&mount->gate);
    return is_worth_it;
}

static void reply_read(fuse_req_t request, const struct fs_loans *loans, uint8_t *out, size_t size)
{
    struct iovec parts[FS_MOST_LOANS + 1];

    for (size_t i = 0; i < loans->count; i++)
        parts[i] = (struct iovec){(void *)loans->parts[i].bytes.data, loans->parts[i].bytes.size};
    parts[loans->count] = (struct iovec){out + loans->size, size - loans->size};
    fuse_reply_iov(request, parts, (int)loans->count + 1);
}

static void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    struct blob *bytes = blob_new(size);
    struct reread reread = {0};
    struct fs_loans loans;
    ssize_t done;

    do
        done = fs_borrow(fs_of(request), inode, &handle_of(info)->reader, (uint64_t)offset, size,
                         bytes->data, &loans);
    while (done == -EIO && catch_up(fuse_req_userdata(request), &reread));

    if (done < 0)
        fuse_reply_err(request, (int)-done);
    else
        reply_read(request, &loans, bytes->data, (size_t)done);
    fs_return_loans(&loans);
    blob_drop(bytes);
}

static void reply_written(fuse_req_t request, ssize_t done)
{
    if (done < 0)
        fuse_reply_err(request, (int)-done);
    else
        fuse_reply_write(request, (size_t)done);
}

static void on_write(fuse_req_t request, fuse_ino_t inode, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *info)
{
    struct mount *mount = fuse_req_userdata(request);

    if (info->writepage)
        mount->writebacks_begun++;
    int error = drop_set_ids(request, inode);
    reply_written(request,
                  error ? error
                        : fs_write(fs_of(request), inode, (uint64_t)offset, span_of(bytes, size)));
    if (info->writepage)
        mount->writebacks_done++;
}

static void on_copy_file_range(fuse_req_t request, fuse_ino_t from, off_t from_offset,
                               struct fuse_file_info *from_info, fuse_ino_t to, off_t to_offset,
                               struct fuse_file_info *to_info, size_t length, int flags)
{
    ssize_t result = flags ? -EINVAL : drop_set_ids(request, to);

    if (!result)
        result = fs_copy_range(fs_of(request), from, (uint64_t)from_offset, to, (uint64_t)to_offset,
                               MIN(length, LARGEST_COPY));
    reply_written(request, settle_file(request, to_info, result));
}

static void on_fsync(fuse_req_t request, fuse_ino_t inode, int data_only,
                     struct fuse_file_info *info)
{
    fuse_reply_err(request, -fs_sync(fs_of(request)));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                         struct fuse_file_info *info)
{
    int error = drop_set_ids(request, inode);

    if (!error)
        error = fs_fallocate(fs_of(request), inode, mode, (uint64_t)offset, (uint64_t)length);
    fuse_reply_err(request, (int)-settle_file(request, info, error));
}

static void on_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    int64_t found = fs_seek(fs_of(request), inode, (uint64_t)offset, whence);

    if (found < 0)
        fuse_reply_err(request, (int)-found);
    else
        fuse_reply_lseek(request, found);
}

void add_file_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->open = on_open;
    handlers->release = on_release;
    handlers->read = on_read;
    handlers->write = on_write;
    handlers->copy_file_range = on_copy_file_range;
    handlers->fsync = on_fsync;
    handlers->fsyncdir = on_fsync;
    handlers->fallocate = on_fallocate;
    handlers->lseek = on_lseek;
}
