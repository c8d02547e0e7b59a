#include "backend/file.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* A long transfer goes in parts, so that a slow disk is seen to make progress. */
#define TRANSFER_LIMIT (4 * MIB)
#define SECTOR (4 * KIB)

static int locate(struct job *job, const char *path, char full[PATH_MAX])
{
    size_t outer = strlen(backend_path(job->backend));
    const char *member = job->root + outer + (job->root[outer] == '/');
    const char *boundary = !*member && !*path    ? ""
                           : job->disk->boundary ? job->disk->boundary
                                                 : "/";

    if (snprintf(full, PATH_MAX, "%s%s%s%s%s", backend_path(job->backend), boundary, member,
                 *member && *path ? "/" : "", path) >= PATH_MAX)
        return -ENAMETOOLONG;
    return job_proceed(job);
}

int file_open(struct job *job, const char *path, enum disk_mode mode)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    return error ? error : job->disk->open(job->disk, full, mode);
}

int file_close(struct job *job, int file, int error)
{
    int closed = job->disk->close(job->disk, file);

    return error < 0 ? error : closed;
}

ssize_t file_read(struct job *job, int file, void *data, size_t size, uint64_t offset)
{
    size_t done = 0;

    while (done < size) {
        ssize_t part = job_proceed(job);
        if (!part)
            part = job->disk->read(job->disk, file, (uint8_t *)data + done,
                                   MIN(size - done, TRANSFER_LIMIT), offset + done);
        if (part < 0)
            return part;
        if (part == 0)
            break;
        done += (size_t)part;
    }
    return (ssize_t)done;
}

/* Network filesystems word a server's bad sector in many ways: sshfs says EPERM. */
static bool may_be_bad_sector(ssize_t result)
{
    return result < 0 && result != -ETIMEDOUT && result != -ENOMEM && result != -ENOTCONN &&
           result != -ECONNABORTED && result != -ESTALE && result != -ENOENT;
}

ssize_t file_salvage(struct job *job, int file, void *data, size_t size, uint64_t offset,
                     bool *unreadable)
{
    ssize_t whole = file_read(job, file, data, size, offset);
    size_t done = 0;

    if (!may_be_bad_sector(whole))
        return whole;
    while (done < size) {
        size_t wanted = MIN(size - done, SECTOR - (offset + done) % SECTOR);
        ssize_t part = file_read(job, file, (uint8_t *)data + done, wanted, offset + done);
        if (part == -ETIMEDOUT)
            return part;
        if (part < 0) {
            memset((uint8_t *)data + done, 0xa5, wanted);
            *unreadable = true;
        } else if ((size_t)part < wanted) {
            return (ssize_t)done + part;
        }
        done += wanted;
    }
    return (ssize_t)done;
}

int file_write(struct job *job, int file, struct span bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t part = job_proceed(job);
        if (!part)
            part = job->disk->write(job->disk, file, bytes.data + done,
                                    MIN(bytes.size - done, TRANSFER_LIMIT), offset + done);
        if (part <= 0)
            return part ? (int)part : -EIO;
        done += (size_t)part;
    }
    return 0;
}

int file_write_noise(struct job *job, int file, size_t size, uint64_t offset)
{
    uint8_t *noise = xrealloc(NULL, size, 1);

    random_bytes(noise, size);
    int error = file_write(job, file, span_of(noise, size), offset);
    free(noise);
    return error;
}

int file_resize(struct job *job, int file, uint64_t size)
{
    int error = job_proceed(job);

    return error ? error : job->disk->resize(job->disk, file, size);
}

int file_push(struct job *job, int file)
{
    int error = job_proceed(job);

    return error || !job->disk->push ? error : job->disk->push(job->disk, file);
}

int file_sync(struct job *job, int file)
{
    int error = job_proceed(job);

    return error ? error : job->disk->sync(job->disk, file);
}

int file_load(struct job *job, const char *path, size_t limit, struct buffer *contents)
{
    int file = file_open(job, path, DISK_READ);

    if (file < 0)
        return file;
    contents->size = 0;
    ssize_t size = file_read(job, file, buffer_extend(contents, limit + 1), limit + 1, 0);
    contents->size = size > 0 ? (size_t)size : 0;
    return file_close(job, file, contents->size > limit ? -EFBIG : (int)MIN(size, 0));
}

int file_write_parts(struct job *job, int file, uint64_t offset, const struct span *parts,
                     size_t count)
{
    int error = 0;

    for (size_t i = 0; !error && i < count; offset += parts[i++].size)
        error = file_write(job, file, parts[i], offset);
    return error;
}

int file_store(struct job *job, const char *path, enum disk_mode mode, uint64_t offset,
               const struct span *parts, size_t count)
{
    int file = file_open(job, path, mode);

    if (file < 0)
        return file;
    int error = file_write_parts(job, file, offset, parts, count);
    if (!error)
        error = file_sync(job, file);
    return file_close(job, file, error);
}

int file_check_witness(struct job *job, const char *witness)
{
    /* Opening reaches the server on network filesystems, where stat may not. */
    int file = witness ? file_open(job, witness, DISK_READ) : 0;

    if (witness && file >= 0)
        return file_close(job, file, 0);
    return file == -ENOENT ? -ESTALE : file;
}

int file_size(struct job *job, const char *path, uint64_t *size)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    return error ? error : job->disk->size(job->disk, full, size);
}

int file_mark(struct job *job, const char *path, struct disk_mark *mark)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    *mark = (struct disk_mark){0};
    if (!error)
        error = job->disk->mark(job->disk, full, mark);
    return error == -ENOENT ? 0 : error;
}

int file_rename(struct job *job, const char *from, const char *to)
{
    char full_from[PATH_MAX], full_to[PATH_MAX];
    int error = locate(job, from, full_from);

    if (!error)
        error = locate(job, to, full_to);
    return error ? error : job->disk->rename(job->disk, full_from, full_to);
}

int file_remove(struct job *job, const char *path)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    if (!error)
        error = job->disk->remove(job->disk, full);
    return error == -ENOENT ? 0 : error;
}

int directory_make(struct job *job, const char *path)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    if (!error)
        error = job->disk->make_directory(job->disk, full);
    /* sshfs says EPERM where another job or host has just made it. */
    if (error && error != -EEXIST && file_size(job, path, &(uint64_t){0}))
        return error;
    int unsynced = directory_sync_name(job, path);
    /* Its name may have been dropped, and only making it again mends that (invariant 14). */
    if (unsynced && !error && *path)
        (void)file_remove(job, path); /* It stays if it is in use already. */
    return unsynced;
}

int directory_sync_name(struct job *job, const char *path)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);
    char *slash = strrchr(full, '/');

    if (error || !slash)
        return error ? error : -EINVAL;
    slash[slash == full] = '\0';
    return job->disk->sync_directory(job->disk, full);
}

int directory_list(struct job *job, const char *path, disk_listing *listing)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    return error ? error : job->disk->list(job->disk, full, listing);
}

int directory_refresh(struct job *job, const char *path)
{
    char full[PATH_MAX];
    int error = locate(job, path, full);

    if (!error)
        error = job->disk->refresh(job->disk, full);
    return error == -ENOENT ? 0 : error;
}

int directory_space(struct job *job, struct disk_space *space)
{
    int error = job_proceed(job);

    return error ? error : job->disk->space(job->disk, job->root, space);
}

int directory_expect_mount(struct job *job, const char *mount)
{
    char found[PATH_MAX];
    int error = job->disk->mount_of(job->disk, job->root, found);

    return error ? error : strcmp(found, mount) == 0 ? 0 : -ENODEV;
}
