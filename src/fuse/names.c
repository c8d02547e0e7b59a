/* Handlers for names and directories. */
#include <errno.h>

#include "fuse/handlers.h"

struct fuse_entry_param entry_for_kernel(fuse_req_t request, const struct fs_entry *entry)
{
    uint64_t inode = entry->attributes.st_ino;
    bool comes_and_goes = inode >= SNAPSHOTS_INODE && inode % SNAPSHOTS_INODE <= ROOT_INODE;
    double seconds =
        comes_and_goes ? 0 : ((struct mount *)fuse_req_userdata(request))->cache_seconds;
    struct fuse_entry_param reply = {.ino = entry->attributes.st_nlink ? inode : 0,
                                     .generation = entry->generation,
                                     .attr = entry->attributes,
                                     .attr_timeout = seconds,
                                     .entry_timeout = seconds};

    if (inode >= SNAPSHOTS_INODE && S_ISREG(reply.attr.st_mode))
        reply.attr.st_mode &= ~(mode_t)(S_ISUID | S_ISGID);
    /* The kernel opens devices itself, whatever has become of them since. */
    if (inode >= SNAPSHOTS_INODE && (S_ISCHR(reply.attr.st_mode) || S_ISBLK(reply.attr.st_mode)))
        reply.attr.st_mode &= ~(mode_t)0777;
    return reply;
}

/* With `info`, the file is opened as well. A reply that the kernel discards takes no hold. */
static void reply_entry(fuse_req_t request, int error, const struct fs_entry *entry,
                        struct fuse_file_info *info)
{
    struct mount *mount = fuse_req_userdata(request);

    if (error) {
        fuse_reply_err(request, -error);
        return;
    }
    struct fuse_entry_param reply = entry_for_kernel(request, entry);
    reply.ino = entry->attributes.st_ino;
    if (info)
        handle_open(request, info);
    if ((info ? fuse_reply_create(request, &reply, info) : fuse_reply_entry(request, &reply)) !=
        -ENOENT)
        return;
    if (info)
        handle_close(mount, reply.ino, info);
    fs_forget(mount->fs, reply.ino, 1);
}

/* The name stays if it cannot be made durable, as it does after any fsync that fails. */
static void reply_new_entry(fuse_req_t request, int error, const struct fs_entry *entry,
                            struct fuse_file_info *info)
{
    int settled = (int)settle_names(request, error);

    if (settled && !error)
        fs_forget(fs_of(request), entry->attributes.st_ino, 1);
    reply_entry(request, settled, entry, info);
}

static void reply_changed(fuse_req_t request, int error)
{
    fuse_reply_err(request, (int)-settle_names(request, error));
}

static void on_lookup(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    struct fs_entry entry;
    int error = fs_lookup(fs_of(request), directory, name, &entry);

    if (error == -ENOENT && !fs_name_is_volatile(fs_of(request), directory, name))
        fuse_reply_entry(
            request,
            &(struct fuse_entry_param){
                .entry_timeout = ((struct mount *)fuse_req_userdata(request))->cache_seconds});
    else
        reply_entry(request, error, &entry, NULL);
}

static void on_forget(fuse_req_t request, fuse_ino_t inode, uint64_t count)
{
    fs_forget(fs_of(request), inode, count);
    fuse_reply_none(request);
}

static void make(fuse_req_t request, fuse_ino_t directory, const char *name, struct fs_new what,
                 struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct fs_entry entry;

    reply_new_entry(request, fs_make(fs_of(request), &caller, directory, name, &what, &entry),
                    &entry, info);
}

static void on_mknod(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                     dev_t device)
{
    make(request, directory, name, (struct fs_new){.mode = mode, .device = device}, NULL);
}

static void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode)
{
    make(request, directory, name, (struct fs_new){.mode = S_IFDIR | (mode & 07777)}, NULL);
}

static void on_symlink(fuse_req_t request, const char *target, fuse_ino_t directory,
                       const char *name)
{
    make(request, directory, name, (struct fs_new){.mode = S_IFLNK, .target = target}, NULL);
}

static void on_create(fuse_req_t request, fuse_ino_t directory, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    make(request, directory, name, (struct fs_new){.mode = S_IFREG | (mode & 07777)}, info);
}

static void on_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t directory, const char *name)
{
    struct fs_entry entry;

    reply_new_entry(request, fs_link(fs_of(request), inode, directory, name, &entry), &entry, NULL);
}

static void on_unlink(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    reply_changed(request, fs_unlink(fs_of(request), directory, name));
}

static void on_rmdir(fuse_req_t request, fuse_ino_t directory, const char *name)
{
    reply_changed(request, fs_rmdir(fs_of(request), directory, name));
}

/* The kernel would keep a moved directory's listing, with the old "..". */
static void drop_listing(struct mount *mount, fuse_ino_t parent, const char *name)
{
    struct fs_entry entry;

    if (fs_lookup(mount->fs, parent, name, &entry))
        return;
    /* It fails if the kernel has nothing of it. It takes no lock that the request holds. */
    if (S_ISDIR(entry.attributes.st_mode))
        (void)fuse_lowlevel_notify_inval_inode(mount->session, entry.attributes.st_ino, 0, 0);
    fs_forget(mount->fs, entry.attributes.st_ino, 1);
}

static void on_rename(fuse_req_t request, fuse_ino_t from, const char *from_name, fuse_ino_t to,
                      const char *to_name, unsigned flags)
{
    struct caller caller = caller_of(request);
    int error = fs_rename(fs_of(request), &caller, from, from_name, to, to_name, flags);

    if (!error && from != to) {
        drop_listing(fuse_req_userdata(request), to, to_name);
        drop_listing(fuse_req_userdata(request), from, from_name); /* After an exchange. */
    }
    reply_changed(request, error);
}

static void on_readlink(fuse_req_t request, fuse_ino_t inode)
{
    char target[FS_TARGET_LIMIT + 1];
    int error = fs_readlink(fs_of(request), inode, target);

    if (error)
        fuse_reply_err(request, -error);
    else
        fuse_reply_readlink(request, target);
}

struct reply {
    struct fs_listing listing;
    fuse_req_t request;
    char *bytes;
    size_t used, room;
    ARRAY(uint64_t) held;
};

static bool add_to_reply(struct fs_listing *listing, const char *name, const struct fs_entry *entry,
                         uint64_t cookie)
{
    struct reply *reply = (struct reply *)listing;
    struct fuse_entry_param full = entry_for_kernel(reply->request, entry);
    char *at = reply->bytes + reply->used;
    size_t left = reply->room - reply->used;
    size_t size =
        listing->with_attributes
            ? fuse_add_direntry_plus(reply->request, at, left, name, &full, (off_t)cookie)
            : fuse_add_direntry(reply->request, at, left, name, &full.attr, (off_t)cookie);

    if (size > left)
        return false;
    reply->used += size;
    if (full.ino)
        ARRAY_PUSH(reply->held, full.ino);
    return true;
}

static void list(fuse_req_t request, fuse_ino_t directory, size_t size, off_t cookie,
                 bool with_attributes)
{
    struct reply reply = {.listing = {add_to_reply, with_attributes},
                          .request = request,
                          .bytes = xcalloc(size, 1),
                          .room = size};
    struct fs *fs = fs_of(request);
    int error = fs_readdir(fs, directory, (uint64_t)cookie, &reply.listing);

    if (error)
        fuse_reply_err(request, -error);
    if (error || fuse_reply_buf(request, reply.bytes, reply.used) == -ENOENT)
        FOR_EACH_ITEM(inode, reply.held)
            fs_forget(fs, *inode, 1);
    free(reply.held.items);
    free(reply.bytes);
}

/* The kernel drops a listing that it has cached when it changes the directory. */
static void on_opendir(fuse_req_t request, fuse_ino_t directory, struct fuse_file_info *info)
{
    info->cache_readdir = info->keep_cache = directory != SNAPSHOTS_INODE;
    fuse_reply_open(request, info);
}

static void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t size, off_t cookie,
                       struct fuse_file_info *info)
{
    list(request, directory, size, cookie, false);
}

static void on_readdirplus(fuse_req_t request, fuse_ino_t directory, size_t size, off_t cookie,
                           struct fuse_file_info *info)
{
    list(request, directory, size, cookie, true);
}

void add_name_handlers(struct fuse_lowlevel_ops *handlers)
{
    handlers->lookup = on_lookup;
    handlers->forget = on_forget;
    handlers->mknod = on_mknod;
    handlers->mkdir = on_mkdir;
    handlers->symlink = on_symlink;
    handlers->create = on_create;
    handlers->link = on_link;
    handlers->unlink = on_unlink;
    handlers->rmdir = on_rmdir;
    handlers->rename = on_rename;
    handlers->readlink = on_readlink;
    handlers->opendir = on_opendir;
    handlers->readdir = on_readdir;
    handlers->readdirplus = on_readdirplus;
}
