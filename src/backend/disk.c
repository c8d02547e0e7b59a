#include "backend/disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/btrfs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "backend/beneath.h"
#include "base/clock.h"

#define DIRECT_FROM (256 * KIB)
#define DIRECT_ALIGNMENT (4 * KIB)
/* Changes that are closer together may get the same time: some ext4 counts whole seconds. */
#define MARK_SECONDS 2

#define LUSTRE_MAGIC 0x0bd00bd0
#define ZFS_MAGIC 0x2fc12fc1

static int checked(int result)
{
    return result < 0 ? -errno : result;
}

/* Whether it may answer from a cache that knows nothing of other hosts' changes. */
static bool is_remote(const struct statfs *filesystem)
{
    static const uint32_t types[] = {FUSE_SUPER_MAGIC, NFS_SUPER_MAGIC,  CIFS_SUPER_MAGIC,
                                     SMB2_SUPER_MAGIC, CEPH_SUPER_MAGIC, V9FS_MAGIC,
                                     AFS_FS_MAGIC,     LUSTRE_MAGIC};

    for (size_t i = 0; i < COUNT_OF(types); i++)
        if ((uint32_t)filesystem->f_type == types[i])
            return true;
    return false;
}

/* Opening has reached the server, but the kernel keeps the size and the pages that it had. */
static int forget_cached(int file)
{
    struct statfs filesystem;
    struct statx status;

    if (fstatfs(file, &filesystem))
        return -errno;
    if (!is_remote(&filesystem))
        return 0;
    if (statx(file, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, &status))
        return -errno;
    return -posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
}

/* Looking must not write, not even an access time. Only a file's owner may ask for that. */
static int open_quietly(const char *path, int flags)
{
    int file = open(path, flags | O_CLOEXEC | O_NOATIME);

    if (file < 0 && errno == EPERM)
        file = open(path, flags | O_CLOEXEC);
    return checked(file);
}

static int open_own(const char *path)
{
    int file = checked(open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600));
    struct stat status;

    if (file == -ELOOP || (file == -EACCES && lstat(path, &status) == 0))
        return -EPERM;
    if (file < 0)
        return file;
    int error = checked(fstat(file, &status));
    if (!error && (!S_ISREG(status.st_mode) || status.st_uid != geteuid() || status.st_nlink > 1 ||
                   status.st_mode & 077))
        error = -EPERM;
    if (!error && flock(file, LOCK_EX | LOCK_NB))
        error = errno == EWOULDBLOCK ? -EBUSY : -errno;
    if (error)
        (void)close(file);
    return error ? error : file;
}

static int system_open(struct disk *disk, const char *path, enum disk_mode mode)
{

    if (mode == DISK_OWN)
        return open_own(path);
    if (mode == DISK_WRITE || mode == DISK_CREATE)
        return beneath_open(path,
                            O_WRONLY | O_CLOEXEC | (mode == DISK_CREATE ? O_CREAT | O_TRUNC : 0));
    int file = open_quietly(path, O_RDONLY);
    if (file < 0)
        return file;
    /* We read ahead ourselves; the kernel's guesses would undo what a repair plan saves. */
    (void)posix_fadvise(file, 0, 0, POSIX_FADV_RANDOM);
    int error = mode == DISK_READ_LATEST ? forget_cached(file) : 0;
    if (error)
        (void)close(file);
    return error ? error : file;
}

static int system_close(struct disk *disk, int file)
{
    return checked(close(file));
}

static ssize_t transfer(int file, void *data, size_t size, uint64_t offset, bool writing)
{
    ssize_t done =
        writing ? pwrite(file, data, size, (off_t)offset) : pread(file, data, size, (off_t)offset);

    return done < 0 ? -errno : done;
}

/*
 * Bulk data is cached above us, in the mount, and caching it again costs a copy and memory. Network
 * filesystems keep their cache, which is how they overlap requests.
 */
static ssize_t transfer_directly_if_able(int file, void *data, size_t size, uint64_t offset,
                                         bool writing)
{
    struct statfs filesystem;
    bool suits = size >= DIRECT_FROM && ((uintptr_t)data | offset) % DIRECT_ALIGNMENT == 0 &&
                 fstatfs(file, &filesystem) == 0 &&
                 (filesystem.f_type == EXT4_SUPER_MAGIC || filesystem.f_type == XFS_SUPER_MAGIC);

    int flags = suits ? fcntl(file, F_GETFL) : -1;

    if (flags < 0 || fcntl(file, F_SETFL, flags | O_DIRECT))
        return transfer(file, data, size, offset, writing);
    ssize_t done = transfer(file, data, size - size % DIRECT_ALIGNMENT, offset, writing);
    if (fcntl(file, F_SETFL, flags))
        return -errno;
    return done == -EINVAL ? transfer(file, data, size, offset, writing) : done;
}

static ssize_t system_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
    return transfer_directly_if_able(file, data, size, offset, false);
}

static ssize_t system_write(struct disk *disk, int file, const void *data, size_t size,
                            uint64_t offset)
{
    return transfer_directly_if_able(file, (void *)data, size, offset, true);
}

static int system_push(struct disk *disk, int file)
{
    int error =
        checked(sync_file_range(file, 0, 0, SYNC_FILE_RANGE_WRITE | SYNC_FILE_RANGE_WAIT_AFTER));

    /* Any other error is the write's own, and the sync would not report it again. */
    return error == -ENOSYS ? 0 : error;
}

static int system_sync(struct disk *disk, int file)
{
    return checked(fdatasync(file));
}

static int system_resize(struct disk *disk, int file, uint64_t size)
{
    struct stat status;

    if (fstat(file, &status))
        return -errno;
    if ((off_t)size <= status.st_size)
        return checked(ftruncate(file, (off_t)size));
    off_t before = status.st_size;
    blkcnt_t blocks = status.st_blocks;
    if (fallocate(file, 0, before, (off_t)size - before) || fstat(file, &status))
        return -errno;
    /* ZFS says yes, and allocates nothing. */
    return status.st_blocks > blocks || status.st_blocks * 512 >= status.st_size ? 0 : -EOPNOTSUPP;
}

static int system_size(struct disk *disk, const char *path, uint64_t *size)
{
    struct stat status;

    if (stat(path, &status))
        return -errno;
    *size = (uint64_t)status.st_size;
    return 0;
}

/* Those known to keep exact change times, and to see every change themselves. */
static bool keeps_marks(const struct statfs *filesystem)
{
    uint32_t type = (uint32_t)filesystem->f_type;

    return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC ||
           type == ZFS_MAGIC;
}

static int system_mark(struct disk *disk, const char *path, struct disk_mark *mark)
{
    struct statfs filesystem;
    struct stat status;
    time_t now = clock_wall().tv_sec;
    /* A filesystem that has shut down still answers stat, but opens no file. */
    int file = open_quietly(path, O_RDONLY), error = 0;

    if (file < 0)
        return file;
    if (fstatfs(file, &filesystem) || fstat(file, &status))
        error = -errno;
    else if (!keeps_marks(&filesystem))
        error = -EOPNOTSUPP;
    else if (status.st_ctime > now - MARK_SECONDS && status.st_ctime < now + MARK_SECONDS)
        error = -EAGAIN;
    else
        *mark = (struct disk_mark){status.st_dev, status.st_ino,
                                   (uint64_t)status.st_ctime * SECOND +
                                       (uint64_t)status.st_ctim.tv_nsec};
    return close(file) && !error ? -errno : error;
}

static int system_rename(struct disk *disk, const char *from, const char *to)
{
    struct beneath source, target;
    int error = beneath_find(from, &source), other = beneath_find(to, &target);

    if (!error)
        error =
            other ? other
                  : checked(renameat(source.directory, source.name, target.directory, target.name));
    return beneath_leave(&source, beneath_leave(&target, error));
}

static int system_remove(struct disk *disk, const char *path)
{
    struct beneath place;
    int error = beneath_find(path, &place);

    if (!error)
        error = checked(unlinkat(place.directory, place.name, 0));
    if (error == -EISDIR)
        error = checked(unlinkat(place.directory, place.name, AT_REMOVEDIR));
    return beneath_leave(&place, error);
}

static int system_make_directory(struct disk *disk, const char *path)
{
    struct beneath place;
    int error = beneath_find(path, &place);

    return beneath_leave(&place,
                         error ? error : checked(mkdirat(place.directory, place.name, 0700)));
}

static int system_sync_directory(struct disk *disk, const char *path)
{
    int directory = open_quietly(path, O_RDONLY | O_DIRECTORY);

    if (directory < 0)
        return directory;
    /* Some network filesystems make directory changes durable at once, and refuse the call. */
    int error = fsync(directory) && errno != EINVAL ? -errno : 0;
    int closed = checked(close(directory));
    return error ? error : closed;
}

static bool is_directory(DIR *stream, const struct dirent *entry)
{
    struct stat status;

    if (entry->d_type != DT_UNKNOWN)
        return entry->d_type == DT_DIR;
    return fstatat(dirfd(stream), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
           S_ISDIR(status.st_mode);
}

static int system_list(struct disk *disk, const char *path, disk_listing *listing)
{
    int directory = open_quietly(path, O_RDONLY | O_DIRECTORY);

    if (directory < 0)
        return directory;
    DIR *stream = must_have(fdopendir(directory));
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry)
            break;
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            ARRAY_PUSH(*listing,
                       (struct disk_entry){xstrdup(entry->d_name), is_directory(stream, entry)});
    }
    int error = -errno, closed = checked(closedir(stream));
    return error ? error : closed;
}

static int system_space(struct disk *disk, const char *path, struct disk_space *space)
{
    struct statfs filesystem;
    struct stat status;

    if (stat(path, &status) || statfs(path, &filesystem))
        return -errno;
    uint64_t block = (uint64_t)(filesystem.f_frsize ? filesystem.f_frsize : filesystem.f_bsize);
    /* These make inodes out of free space, and Ceph and others give no true count. */
    bool unlimited = filesystem.f_type == XFS_SUPER_MAGIC || filesystem.f_type == ZFS_MAGIC ||
                     filesystem.f_type == CEPH_SUPER_MAGIC ||
                     filesystem.f_ffree > filesystem.f_files;
    *space = (struct disk_space){.device = status.st_dev,
                                 .is_remote = is_remote(&filesystem),
                                 .may_share = is_remote(&filesystem) ||
                                              (uint32_t)filesystem.f_type == BTRFS_SUPER_MAGIC ||
                                              filesystem.f_type == ZFS_MAGIC,
                                 .total = filesystem.f_blocks * block,
                                 .available = filesystem.f_bavail * block,
                                 .total_files = unlimited ? 0 : filesystem.f_files,
                                 .available_files = unlimited ? 0 : filesystem.f_ffree};
    return 0;
}

/* Returns false at the root. */
static bool go_up(char *path)
{
    char *slash = strrchr(path, '/');

    if (!slash || path[1] == '\0')
        return false;
    slash[slash == path] = '\0';
    return true;
}

/* Device numbers miss bind mounts, so they serve only on kernels that tell nothing better. */
static int is_mount_root(const char *path)
{
    char parent[PATH_MAX + 4];
    struct statx here, above;

    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, 0, &here))
        return -errno;
    if (here.stx_attributes_mask & STATX_ATTR_MOUNT_ROOT)
        return (here.stx_attributes & STATX_ATTR_MOUNT_ROOT) != 0;
    snprintf(parent, sizeof(parent), "%s/..", path);
    if (statx(AT_FDCWD, parent, AT_STATX_DONT_SYNC, 0, &above))
        return -errno;
    return here.stx_dev_major != above.stx_dev_major || here.stx_dev_minor != above.stx_dev_minor;
}

static int system_mount_of(struct disk *disk, const char *path, char mount[PATH_MAX])
{
    char nearest[PATH_MAX];

    if (snprintf(nearest, sizeof(nearest), "%s", path) >= PATH_MAX)
        return -ENAMETOOLONG;
    while (!realpath(nearest, mount))
        if (errno != ENOENT || !go_up(nearest))
            return -errno;
    for (;;) {
        int found = is_mount_root(mount);
        if (found || !go_up(mount))
            return MIN(found, 0);
    }
}

/* sshfs drops a listing when its directory is changed through it, and NFS on a new mtime. */
static int system_refresh(struct disk *disk, const char *path)
{
    struct beneath place;
    struct statfs filesystem;

    if (statfs(path, &filesystem))
        return -errno;
    if (!is_remote(&filesystem) || filesystem.f_flags & ST_RDONLY)
        return 0;
    int error = beneath_find(path, &place);
    int flags = place.directory == AT_FDCWD ? 0 : AT_SYMLINK_NOFOLLOW;
    return beneath_leave(
        &place, error ? error : checked(utimensat(place.directory, place.name, NULL, flags)));
}

void disk_listing_free(disk_listing *listing)
{
    FOR_EACH_ITEM(entry, *listing)
        free(entry->name);
    free(listing->items);
    *listing = (disk_listing){0};
}

static int system_settle(struct disk *disk, const char *path)
{
    struct statfs filesystem;
    uint64_t transaction = 0;

    if (statfs(path, &filesystem))
        return -errno;
    if ((uint32_t)filesystem.f_type != BTRFS_SUPER_MAGIC)
        return 0;
    /* Unlike syncfs, this does not write out other programs' data. */
    int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (directory < 0)
        return -errno;
    int error = ioctl(directory, BTRFS_IOC_START_SYNC, &transaction) ||
                        ioctl(directory, BTRFS_IOC_WAIT_SYNC, &transaction)
                    ? -errno
                    : 0;
    return close(directory) && !error ? -errno : error;
}

struct disk *disk_system(void)
{
    static struct disk system = {
        .boundary = BOUNDARY,
        .open = system_open,
        .close = system_close,
        .read = system_read,
        .write = system_write,
        .push = system_push,
        .sync = system_sync,
        .resize = system_resize,
        .size = system_size,
        .mark = system_mark,
        .rename = system_rename,
        .remove = system_remove,
        .make_directory = system_make_directory,
        .sync_directory = system_sync_directory,
        .list = system_list,
        .space = system_space,
        .mount_of = system_mount_of,
        .refresh = system_refresh,
        .settle = system_settle,
    };

    return &system;
}
