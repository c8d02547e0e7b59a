#include "backend/probe.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/file.h"
#include "backend/owner_note.h"
#include "base/clock.h"

#define MOST_SIGHTINGS 64

/*
 * Comes before the reading, so that a change between the two shows at the next glance. An unmount
 * between them does not, so a finding that lacks what was there must not last. Returns whether it
 * was there.
 */
static bool mark_source(struct probe *probe, const char *path)
{
    struct probe_source source = {0};

    probe->is_lasting =
        probe->is_lasting &&
        snprintf(source.path, sizeof(source.path), "%s", path) < (int)sizeof(source.path) &&
        file_mark(&probe->job, path, &source.mark) == 0;
    if (probe->is_lasting)
        ARRAY_PUSH(probe->sources, source);
    return source.mark.device != 0;
}

static bool sources_are_unchanged(struct probe *probe)
{
    FOR_EACH_ITEM(source, probe->sources) {
        struct disk_mark mark;
        if (file_mark(&probe->job, source->path, &mark) ||
            memcmp(&mark, &source->mark, sizeof(mark)) != 0)
            return false;
    }
    return probe->is_lasting;
}

static int count_files(struct job *job, const char *directory, const char *inner, size_t *count)
{
    char *path = xasprintf("%s/%s", directory, inner);
    disk_listing listing = {0};
    int error = directory_list(job, path, &listing);

    *count = listing.count;
    disk_listing_free(&listing);
    free(path);
    return error == -ENOENT ? 0 : error;
}

static int examine(struct probe *probe, const char *directory, struct sighting *sighting)
{
    struct job *job = &probe->job;
    char *path = xasprintf("%s/" LABEL_FILE, directory);
    struct buffer bytes = {0};
    struct label label;

    mark_source(probe, path);
    int error = file_load(job, path, LABEL_LIMIT, &bytes);
    free(path);
    sighting->state =
        error ? LABEL_ROTTEN : label_decode(buffer_span(&bytes), &label, &sighting->why);
    buffer_free(&bytes);
    if (sighting->state != LABEL_ROTTEN && id_equal(&label.member, &sighting->member)) {
        sighting->pool = label.pool;
        sighting->keys = label.keys;
    } else {
        sighting->state = LABEL_ROTTEN;
        probe->is_lasting = false;
    }

    if (error == -ENOENT) {
        size_t journal_files;
        error = count_files(job, directory, JOURNAL_DIRECTORY, &journal_files);
        if (!journal_files)
            sighting->state = LABEL_WIPED;
    }
    path = xasprintf("%s/", directory);
    if (error && error != -EFBIG && label_alone_is_bad(job, path))
        error = 0;
    free(path);
    return error == -EFBIG ? 0 : error;
}

static void listen_for_knock(struct probe *probe, const char *directory, struct sighting *sighting)
{
    char *path = xasprintf("%s/%s", directory, probe->order.note);
    bool was_there = mark_source(probe, path);

    /* An answer that fails here is given on the other members. */
    int error = note_answer(&probe->job, path);
    sighting->lacks_note = error == -ENOENT;
    probe->is_lasting &= !error || (sighting->lacks_note && !was_there);
    free(path);
}

static bool names_member(const struct disk_entry *entry, struct id *member)
{
    size_t prefix = strlen(MEMBER_PREFIX);

    return entry->is_directory && strlen(entry->name) == prefix + (size_t)2 * ID_SIZE &&
           strncmp(entry->name, MEMBER_PREFIX, prefix) == 0 &&
           id_parse(entry->name + prefix, member) && !id_is_zero(member);
}

/* A member that cannot be read is an error only if there is no other beside it. */
static int examine_all(struct probe *probe, const disk_listing *listing)
{
    int failure = 0;

    FOR_EACH_ITEM(entry, *listing) {
        struct sighting sighting = {0};
        if (!names_member(entry, &sighting.member) || probe->sightings.count == MOST_SIGHTINGS) {
            probe->strangers |= strcmp(entry->name, "lost+found") != 0 &&
                                strcmp(entry->name, SHARING_FILE) != 0 &&
                                strcmp(entry->name, SPEED_TEST_FILE) != 0;
            continue;
        }
        int error = examine(probe, entry->name, &sighting);
        if (error) {
            failure = error;
            probe->strangers = true;
            continue;
        }
        if (probe->order.note[0])
            listen_for_knock(probe, entry->name, &sighting);
        ARRAY_PUSH(probe->sightings, sighting);
    }
    return probe->sightings.count ? 0 : failure;
}

static int read_afresh(struct probe *probe)
{
    disk_listing listing = {0};

    probe->sightings.count = probe->sources.count = 0;
    probe->strangers = false;
    probe->is_lasting = probe->order.glance;
    /* If this fails, so will the writes that it is for. Reading needs none. */
    if (probe->order.latest)
        (void)directory_refresh(&probe->job, "");
    mark_source(probe, "");
    int error = directory_list(&probe->job, "", &listing);
    probe->exists = error != -ENOENT;
    if (!error)
        error = examine_all(probe, &listing);
    disk_listing_free(&listing);
    probe->is_lasting &= !error && probe->sightings.count > 0;
    return error;
}

static int measure(struct probe *probe)
{
    int error = directory_space(&probe->job, &probe->space);

    if (error)
        return error;
    FOR_EACH_ITEM(sighting, probe->sightings) {
        char *directory = xasprintf(MEMBER_PREFIX "%s/", id_format(&sighting->member).text);
        sighting->reserve = reserve_measure(&probe->job, directory);
        free(directory);
    }
    return 0;
}

static int run_probe(struct job *job)
{
    struct probe *probe = (struct probe *)job;
    int error = job->disk->mount_of(job->disk, job->root, probe->mount);

    probe->exists = error != -ENOENT;
    if (!error && !sources_are_unchanged(probe))
        error = read_afresh(probe);
    if (!error)
        error = measure(probe);
    if (error && probe->exists)
        return error;
    /* Across an unmount we would pair the disk's mount with the bare directory beneath it. */
    return directory_expect_mount(job, probe->mount) ? -EAGAIN : 0;
}

static void release_probe(struct job *job)
{
    free(((struct probe *)job)->sightings.items);
    free(((struct probe *)job)->sources.items);
}

struct probe *probe_start(struct backend *backend, const struct probe_order *order)
{
    return probe_again(backend, order, NULL);
}

struct probe *probe_again(struct backend *backend, const struct probe_order *order,
                          const struct probe *last)
{
    struct probe *probe = job_new(sizeof(*probe), run_probe, release_probe);

    if (order->glance && last && last->is_lasting && strcmp(order->note, last->order.note) == 0) {
        probe->is_lasting = true;
        probe->strangers = last->strangers;
        FOR_EACH_ITEM(sighting, last->sightings)
            ARRAY_PUSH(probe->sightings, *sighting);
        FOR_EACH_ITEM(source, last->sources)
            ARRAY_PUSH(probe->sources, *source);
    }
    probe->order = *order;
    probe->started_at = clock_now();
    job_submit(&probe->job, (struct target){.backend = backend}, JOB_URGENT);
    return probe;
}

bool probe_found_blank(const struct probe *probe)
{
    FOR_EACH_ITEM(sighting, probe->sightings)
        if (sighting->state != LABEL_WIPED)
            return false;
    return probe->exists && !probe->strangers;
}

static int run_recreate(struct job *job)
{
    char *path = xstrdup(job->root);
    int error = directory_expect_mount(job, ((struct probe *)job)->mount);

    for (char *slash = strchr(path + 1, '/'); !error && slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (job->disk->size(job->disk, path, &(uint64_t){0}) == -ENOENT)
            error = job->disk->make_directory(job->disk, path);
        *slash = '/';
    }
    free(path);
    return error ? error : directory_make(job, "");
}

struct job *probe_recreate(struct backend *backend, const char *mount)
{
    struct probe *probe = job_new(sizeof(*probe), run_recreate, NULL);

    snprintf(probe->mount, sizeof(probe->mount), "%s", mount);
    job_submit(&probe->job, (struct target){.backend = backend}, JOB_URGENT);
    return &probe->job;
}
