#include "backend/label.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/file.h"
#include "backend/reserve.h"

#define MAGIC "GALLOPER"
#define MAGIC_SIZE 8
#define DEEPEST 3
#define FILES_TO_TRY 4 /* In a directory, before its disk is taken for dead. */

struct label_job {
    struct job job;
    struct label label;
    char mount[PATH_MAX];
};

void label_encode(const struct label *label, struct buffer *out)
{
    put_bytes(out, MAGIC, MAGIC_SIZE);
    put_int(out, FORMAT_VERSION, 4);
    put_bytes(out, label->pool.bytes, ID_SIZE);
    put_bytes(out, label->member.bytes, ID_SIZE);
    features_encode(label->keys.count ? FEATURE_ENCRYPTION : 0, out);
    if (label->keys.count)
        keyring_encode(&label->keys, out);
    crc_trailer_put(out);
}

enum label_state label_decode(struct span bytes, struct label *label, struct why *why)
{
    struct reader reader = crc_trailer_open(bytes);
    unsigned features;

    label->keys = (struct keyring){0};
    if (reader.failed)
        return LABEL_ROTTEN;
    bool ours = span_equal(take_span(&reader, MAGIC_SIZE), span_of_text(MAGIC));
    unsigned version = take_int(&reader, 4);
    take_bytes(&reader, label->pool.bytes, ID_SIZE);
    take_bytes(&reader, label->member.bytes, ID_SIZE);
    if (!ours || reader.failed)
        return LABEL_ROTTEN;
    if (version != FORMAT_VERSION)
        return FAIL(why, LABEL_UNSUPPORTED,
                    "this pool has format version %u, and this program reads version %d; upgrade "
                    "Galloper",
                    version, FORMAT_VERSION);
    enum label_state state = features_decode(&reader, &features, why);
    if (state <= LABEL_READ_ONLY && features & FEATURE_ENCRYPTION)
        keyring_decode(&reader, &label->keys);
    return reader.failed ? LABEL_ROTTEN : state;
}

/* One that stays takes only room. */
static void remove_scratch(struct job *job)
{
    static const char *const names[] = {SHARING_FILE, SPEED_TEST_FILE};

    for (size_t i = 0; i < COUNT_OF(names) && job_proceed(job) == 0; i++) {
        char *path = xasprintf("%s/%s", backend_path(job->backend), names[i]);
        if (job->disk->size(job->disk, path, &(uint64_t){0}) == 0)
            (void)job->disk->remove(job->disk, path);
        free(path);
    }
}

static int run_write(struct job *job)
{
    static const char *const directories[] = {JOURNAL_DIRECTORY, OWNER_DIRECTORY, SHARDS_DIRECTORY};
    struct buffer bytes = {0};
    const char *mount = ((struct label_job *)job)->mount;
    int error = *mount ? directory_expect_mount(job, mount) : 0;

    if (!error && *mount)
        error = directory_make(job, "");
    if (!error && *mount)
        remove_scratch(job);
    reserve_yield_if_short(job, LABEL_LIMIT);
    for (size_t i = 0; !error && i < COUNT_OF(directories); i++)
        error = directory_make(job, directories[i]);
    label_encode(&((struct label_job *)job)->label, &bytes);
    struct span contents = buffer_span(&bytes);
    if (!error)
        error = file_store(job, LABEL_FILE ".tmp", DISK_CREATE, 0, &contents, 1);
    if (!error)
        error = file_rename(job, LABEL_FILE ".tmp", LABEL_FILE);
    buffer_free(&bytes);
    return error ? error : directory_sync_name(job, LABEL_FILE);
}

struct job *label_write(struct target target, const struct id *pool, const struct keyring *keys,
                        const char *mount)
{
    struct label_job *request = job_new(sizeof(*request), run_write, NULL);

    request->label = (struct label){*pool, target.member, *keys};
    snprintf(request->mount, sizeof(request->mount), "%s", mount ? mount : "");
    job_submit(&request->job, target, JOB_URGENT);
    return &request->job;
}

/* What someone has mounted inside a member's directory is not ours. */
static int check_same_mount(struct job *job, const char *path)
{
    char *full = xasprintf("%s/%s", job->root, path), outer[PATH_MAX], inner[PATH_MAX];
    int error = job_proceed(job);

    if (!error)
        error = job->disk->mount_of(job->disk, job->root, outer);
    if (!error)
        error = job->disk->mount_of(job->disk, full, inner);
    free(full);
    return error ? error : strcmp(outer, inner) == 0 ? 0 : -EBUSY;
}

static int erase_tree(struct job *job, const char *path, unsigned depth)
{
    disk_listing listing = {0};
    int error = depth ? check_same_mount(job, path) : 0;

    if (!error && depth < DEEPEST)
        error = directory_list(job, path, &listing);

    FOR_EACH_ITEM(entry, listing) {
        char *inner = xasprintf("%s%s%s", path, *path ? "/" : "", entry->name);
        if (!error && strcmp(inner, LABEL_FILE) != 0)
            error =
                entry->is_directory ? erase_tree(job, inner, depth + 1) : file_remove(job, inner);
        free(inner);
    }
    disk_listing_free(&listing);
    if (!error && !depth)
        error = file_remove(job, LABEL_FILE);
    return error && error != -ENOENT ? error : file_remove(job, path);
}

static int run_erase(struct job *job)
{
    int error = erase_tree(job, "", 0);

    if (!error)
        error = job_proceed(job);
    if (!error)
        error = job->disk->sync_directory(job->disk, backend_path(job->backend));
    remove_scratch(job);
    return error;
}

struct job *label_erase(struct target target)
{
    struct job *job = job_new(sizeof(*job), run_erase, NULL);

    job_submit(job, target, JOB_CHORE);
    return job;
}

static bool has_readable_file(struct job *job, const char *directory, const char *inner)
{
    char *path = xasprintf("%s%s", directory, inner);
    disk_listing listing = {0};
    bool found = false;
    int error = directory_list(job, path, &listing);

    for (size_t i = 0; !error && !found && i < MIN(listing.count, FILES_TO_TRY); i++) {
        char *name = xasprintf("%s/%s", path, listing.items[i].name), byte;
        int file = file_open(job, name, DISK_READ);
        if (file >= 0) {
            found = file_read(job, file, &byte, 1, 0) == 1;
            found &= file_close(job, file, 0) == 0;
        }
        free(name);
    }
    disk_listing_free(&listing);
    free(path);
    return found;
}

bool label_alone_is_bad(struct job *job, const char *directory)
{
    return has_readable_file(job, directory, OWNER_DIRECTORY) ||
           has_readable_file(job, directory, JOURNAL_DIRECTORY);
}

int label_blame(struct job *job, int error)
{
    struct buffer bytes = {0};

    if (error >= 0 || error == -ETIMEDOUT)
        return error;
    /* A filesystem that has shut down still answers stat, so read something. */
    int found = file_load(job, LABEL_FILE, LABEL_LIMIT, &bytes);
    buffer_free(&bytes);
    if (found == -ENOENT)
        found = file_size(job, JOURNAL_DIRECTORY, &(uint64_t){0});
    if (found == 0 || found == -EFBIG || (found != -ENOENT && label_alone_is_bad(job, "")))
        return error;
    return job_proceed(job) ? -ETIMEDOUT : -ENODEV;
}
