#include "check/extract.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/process.h"
#include "fs/read.h"

#define LISTED_AT_ONCE 256

/* One name, in the pool and in the destination. */
struct item {
    int directory; /* In the destination. */
    const char *name, *path;
    struct stat attributes;
};

struct names {
    struct fs_listing listing;
    path_list list;
    uint64_t cookie;
};

struct pool_options extraction_options(struct pool_options options)
{
    options.access = POOL_READ;
    options.past_gap = options.despite_divergence = options.spares_none = true;
    return options;
}

static int result_of(long returned)
{
    return returned < 0 ? -errno : 0;
}

static void fail(struct extraction *extraction, const char *path, int error)
{
    log_error("cannot extract %s: %s", path, strerror(-error));
    extraction->failures++;
}

static int write_at(int file, struct span bytes, int64_t offset)
{
    return lseek(file, offset, SEEK_SET) < 0 ? -errno : write_fully(file, bytes);
}

static int copy_bytes(struct extraction *extraction, const struct item *item, int file)
{
    struct fs *fs = extraction->fs;
    uint64_t inode = item->attributes.st_ino;
    struct lost_file lost = {.inode = inode};
    struct blob *block = blob_new(MIB);
    struct fs_reader reader = {0};
    int error = result_of(ftruncate(file, item->attributes.st_size));

    for (int64_t at = fs_seek(fs, inode, 0, SEEK_DATA), hole = 0; !error && at >= 0;
         at = fs_seek(fs, inode, (uint64_t)at, SEEK_DATA)) {
        hole = hole > at ? hole : fs_seek(fs, inode, (uint64_t)at, SEEK_HOLE);
        ssize_t got = fs_salvage(fs, inode, &reader, (uint64_t)at, MIN((uint64_t)(hole - at), MIB),
                                 block->data, &lost.ranges);
        error = got > 0 ? write_at(file, span_of(block->data, (size_t)got), at)
                : got   ? (int)got
                        : -EIO;
        extraction->bytes += (uint64_t)MAX(got, 0);
        at += got;
    }
    fs_release(fs, inode, &reader);
    blob_drop(block);
    FOR_EACH_ITEM(range, lost.ranges) {
        extraction->bytes -= range->length;
        extraction->lost_bytes += range->length;
    }
    if (lost.ranges.count) {
        lost.path = xstrdup(item->path);
        ARRAY_PUSH(extraction->report.lost_files, lost);
    }
    return error;
}

/* What the destination or our privileges do not allow is left out, as cp -a leaves it. */
static int forgiving(int error)
{
    return error == -EPERM || error == -EOPNOTSUPP || error == -EACCES ? 0 : error;
}

static int copy_xattrs(struct extraction *extraction, const struct item *item)
{
    char *names = xcalloc(FS_XATTR_NAMES_LIMIT, 1), *value = xcalloc(FS_XATTR_VALUE_LIMIT, 1);
    char *path = xasprintf("/proc/self/fd/%d/%s", item->directory, item->name);
    uint64_t inode = item->attributes.st_ino;
    ssize_t size =
        fs_listxattr(extraction->fs, &(struct caller){0}, inode, names, FS_XATTR_NAMES_LIMIT);
    int error = (int)MIN(size, 0);

    for (const char *name = names; name < names + MAX(size, 0); name += strlen(name) + 1) {
        ssize_t length = fs_getxattr(extraction->fs, inode, name, value, FS_XATTR_VALUE_LIMIT);
        int result = length < 0
                         ? (int)length
                         : forgiving(result_of(lsetxattr(path, name, value, (size_t)length, 0)));
        error = error ? error : result;
    }
    free(path);
    free(names);
    free(value);
    return error;
}

static int copy_attributes(struct extraction *extraction, const struct item *item)
{
    const struct stat *from = &item->attributes;
    int owned = result_of(
        fchownat(item->directory, item->name, from->st_uid, from->st_gid, AT_SYMLINK_NOFOLLOW));
    mode_t mode = from->st_mode & (owned ? 01777 : 07777); /* Never set-user-id to someone else. */
    int error = copy_xattrs(extraction, item);

    if (!S_ISLNK(from->st_mode) && fchmodat(item->directory, item->name, mode, 0) && !error)
        error = forgiving(-errno);
    if (utimensat(item->directory, item->name, (struct timespec[]){from->st_atim, from->st_mtim},
                  AT_SYMLINK_NOFOLLOW) &&
        !error)
        error = forgiving(-errno);
    return error ? error : forgiving(owned);
}

static bool add_name(struct fs_listing *listing, const char *name, const struct fs_entry *entry,
                     uint64_t cookie)
{
    struct names *names = (struct names *)listing;

    if (names->list.count == LISTED_AT_ONCE)
        return false;
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
        ARRAY_PUSH(names->list, xstrdup(name));
    names->cookie = cookie;
    return true;
}

static void copy_name(struct extraction *extraction, uint64_t parent, int directory,
                      const char *parent_path, const char *name, char *rest);

/* With `rest`, copies only that path below it. */
static int copy_directory(struct extraction *extraction, const struct item *item, char *rest)
{
    struct names names = {.listing.add = add_name};
    int inside =
            openat(item->directory, item->name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC),
        error = 0;
    const char *only = rest ? strtok_r(rest, "/", &rest) : NULL;

    if (inside < 0)
        return -errno;
    if (only)
        copy_name(extraction, item->attributes.st_ino, inside, item->path, only, rest);
    for (bool more = !only; more && !error; names.list.count = 0) {
        error = fs_readdir(extraction->fs, item->attributes.st_ino, names.cookie, &names.listing);
        more = names.list.count > 0;
        FOR_EACH_ITEM(name, names.list) {
            copy_name(extraction, item->attributes.st_ino, inside, item->path, *name, NULL);
            free(*name);
        }
    }
    free(names.list.items);
    return close(inside) && !error ? -errno : error;
}

static int copy_contents(struct extraction *extraction, const struct item *item, char *rest)
{
    mode_t mode = item->attributes.st_mode;
    char target[FS_TARGET_LIMIT + 1];

    if (S_ISDIR(mode))
        return mkdirat(item->directory, item->name, 0700) && errno != EEXIST
                   ? -errno
                   : copy_directory(extraction, item, rest);
    if (rest && rest[strspn(rest, "/")])
        return -ENOTDIR;
    if (S_ISLNK(mode)) {
        int error = fs_readlink(extraction->fs, item->attributes.st_ino, target);
        return error ? error : result_of(symlinkat(target, item->directory, item->name));
    }
    if (!S_ISREG(mode))
        return result_of(
            mknodat(item->directory, item->name, (mode & S_IFMT) | 0600, item->attributes.st_rdev));
    int file = openat(item->directory, item->name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (file < 0)
        return -errno;
    int error = copy_bytes(extraction, item, file);
    return close(file) && !error ? -errno : error;
}

static void copy_name(struct extraction *extraction, uint64_t parent, int directory,
                      const char *parent_path, const char *name, char *rest)
{
    char *path = xasprintf("%s/%s", parent_path, name);
    struct fs_entry entry = {0};
    int error = strcmp(name, "..") == 0 ? -EINVAL : fs_lookup(extraction->fs, parent, name, &entry);
    struct item item = {directory, name, path, entry.attributes};
    uint64_t inode = entry.attributes.st_ino;
    const char *first = map_get(&extraction->links, KEY_OF(inode));

    if (!error)
        fs_forget(extraction->fs, inode, 1);
    if (!error && !(first && linkat(extraction->destination, first + 1, directory, name, 0) == 0)) {
        error = copy_contents(extraction, &item, rest);
        if (!error)
            error = copy_attributes(extraction, &item);
        if (!error && !first && !S_ISDIR(entry.attributes.st_mode) && entry.attributes.st_nlink > 1)
            map_put(&extraction->links, KEY_OF(inode), xstrdup(path));
    }
    if (error)
        fail(extraction, path, error);
    extraction->files += !error && !S_ISDIR(entry.attributes.st_mode);
    progress_show(extraction->report.progress, "extracting",
                  extraction->bytes + extraction->lost_bytes, extraction->expected_bytes);
    free(path);
}

void extract_path(struct extraction *extraction, const char *path)
{
    struct item root = {extraction->destination, ".", "", {.st_ino = ROOT_INODE}};
    char *rest = xstrdup(path);
    int error = copy_directory(extraction, &root, rest);

    if (error)
        fail(extraction, path, error);
    free(rest);
}

void extraction_free(struct extraction *extraction)
{
    map_clear(&extraction->links, free);
    report_free(&extraction->report);
}
