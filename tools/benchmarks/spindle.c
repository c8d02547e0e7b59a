/*
 * spindle IMAGE FILE: mounts over FILE a copy of IMAGE that is as slow as a 7200 rpm disk.
 *
 * One request at a time; 180 MiB/s; 8 ms for a seek, and for a flush that follows a write.
 * Put a loop device on FILE. `getfattr -n user.counts FILE` gives seeks, flushes and bytes moved.
 */
#define FUSE_USE_VERSION 31
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define SEEK_NS 8000000LL
#define NS_PER_BYTE (1e9 / (180 << 20))
#define SLACK_NS 500000LL /* Our own overhead between two requests is not the disk's idle time. */

static int image;
static off_t head;
static bool dirty;
static long long free_at, seeks, flushes, bytes_read, bytes_written;

static void spend(long long ns)
{
    struct timespec now;

    if (clock_gettime(CLOCK_MONOTONIC, &now))
        abort();
    long long start = now.tv_sec * 1000000000LL + now.tv_nsec - SLACK_NS;
    free_at = (free_at > start ? free_at : start) + ns;
    struct timespec until = {free_at / 1000000000, free_at % 1000000000};
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == EINTR)
        continue;
}

/* A short skip forward costs only the time for the platter to turn past it. */
static void move(off_t offset, size_t size)
{
    double skip = (double)(offset - head) * NS_PER_BYTE;
    bool seek = skip < 0 || skip > SEEK_NS;

    seeks += seek;
    head = offset + (off_t)size;
    spend((long long)((seek ? SEEK_NS : skip) + (double)size * NS_PER_BYTE));
}

static int on_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    return fstat(image, status) ? -errno : 0;
}

static int on_open(const char *path, struct fuse_file_info *file)
{
    file->direct_io = 1;
    return 0;
}

static int on_read(const char *path, char *out, size_t size, off_t offset,
                   struct fuse_file_info *file)
{
    ssize_t done = pread(image, out, size, offset);

    if (done < 0)
        return -errno;
    bytes_read += done;
    move(offset, size);
    return (int)done;
}

static int on_write(const char *path, const char *in, size_t size, off_t offset,
                    struct fuse_file_info *file)
{
    ssize_t done = pwrite(image, in, size, offset);

    if (done < 0)
        return -errno;
    bytes_written += done;
    dirty = true;
    move(offset, size);
    return (int)done;
}

static int on_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    flushes += dirty;
    spend(dirty ? SEEK_NS : 0);
    dirty = false;
    return 0;
}

static int on_getxattr(const char *path, const char *name, char *out, size_t size)
{
    char text[96];

    if (strcmp(name, "user.counts") != 0)
        return -ENODATA;
    size_t length = (size_t)snprintf(text, sizeof(text), "%lld %lld %lld %lld", seeks, flushes,
                                     bytes_read, bytes_written);
    if (size && size < length)
        return -ERANGE;
    if (size)
        memcpy(out, text, length);
    return (int)length;
}

int main(int argc, char **argv)
{
    static const struct fuse_operations operations = {.getattr = on_getattr,
                                                      .open = on_open,
                                                      .read = on_read,
                                                      .write = on_write,
                                                      .fsync = on_fsync,
                                                      .getxattr = on_getxattr};

    image = argc == 3 ? open(argv[1], O_RDWR) : -1;
    if (image < 0) {
        fputs("usage: spindle IMAGE FILE, both existing files\n", stderr);
        return 2;
    }
    char *arguments[] = {argv[0], (char[]){"-s"}, argv[2], NULL};
    return fuse_main(3, arguments, &operations, NULL);
}
