#include "meta/owner.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/request.h"

#define LIVE ".live"
#define ENDED ".ended"

struct note {
    uint64_t epoch;
    struct id epoch_id;
    uint64_t host;
    bool ended;
};

static uint64_t host_mark(const struct meta *meta)
{
    struct digest digest = digest_of(span_of_text(meta->host));

    return load_be(digest.bytes, 8);
}

static struct owner_path path_with(const struct meta *meta, const char *suffix)
{
    struct owner_path path;

    snprintf(path.text, sizeof(path.text), OWNER_DIRECTORY "/%016" PRIx64 "-%s-%016" PRIx64 "%s",
             meta->epoch.counter, id_format(&meta->epoch.id).text, host_mark(meta), suffix);
    return path;
}

struct owner_path owner_note(const struct meta *meta)
{
    return path_with(meta, LIVE);
}

static bool parse_note(const char *name, struct note *note)
{
    if (!hex_parse(name, 16, &note->epoch) || name[16] != '-' ||
        !id_parse(name + 17, &note->epoch_id) || name[49] != '-' ||
        !hex_parse(name + 50, 16, &note->host))
        return false;
    note->ended = strcmp(name + 66, ENDED) == 0;
    return note->ended || strcmp(name + 66, LIVE) == 0;
}

/* A note holds its host's name only so that a refusal can say it. */
static void read_host(struct meta *meta, struct member *member, const char *name,
                      struct last_owner *last)
{
    char *path = xasprintf(OWNER_DIRECTORY "/%s", name);
    struct read_request *request =
        request_read(member_target(member), path, 0, sizeof(last->host) - 1);

    if (meta_await(meta, &request->job) == 0) {
        memset(last->host, 0, sizeof(last->host));
        memcpy(last->host, request->bytes->data, request->bytes->size);
        last->host[strcspn(last->host, " \n")] = '\0';
    }
    job_drop(&request->job);
    free(path);
}

struct last_owner owner_find_last(struct meta *meta)
{
    struct last_owner last = {0};
    bool ended = false, changed = false;

    FOR_EACH_MEMBER(member, meta) {
        struct list_request *request = request_list(member_target(member), OWNER_DIRECTORY);
        int error = meta_await(meta, &request->job);
        changed |= !error && member->has_journal &&
                   member->notes != listing_fingerprint(&request->listing);
        for (size_t i = 0; !error && i < request->listing.count; i++) {
            const char *name = request->listing.items[i].name;
            struct note note;
            if (!parse_note(name, &note) || note.epoch < last.epoch)
                continue;
            if (note.epoch > last.epoch) {
                last = (struct last_owner){.epoch = note.epoch};
                ended = false;
            }
            /* A backend that was away when an epoch ended still has its live note. */
            ended |= note.ended;
            last.elsewhere = !ended && (last.elsewhere || note.host != host_mark(meta));
            if (last.elsewhere && !last.host[0])
                read_host(meta, member, name, &last);
        }
        job_drop(&request->job);
    }
    last.changed = changed;
    return last;
}

/* Collects the other notes, unless one of them is a successor's. */
static int review_notes(struct meta *meta, struct member *member, path_list *others)
{
    struct list_request *request = request_list(member_target(member), OWNER_DIRECTORY);
    int error = meta_await(meta, &request->job);

    for (size_t i = 0; !error && i < request->listing.count; i++) {
        const char *name = request->listing.items[i].name;
        struct note note;
        if (!parse_note(name, &note) || id_equal(&note.epoch_id, &meta->epoch.id))
            continue;
        /* We hold this host's lock, so its notes are dead, unless one came after ours. */
        if (note.epoch >= meta->epoch.counter &&
            (member->claimed || note.host != host_mark(meta))) {
            struct why why;
            error = FAIL(&why, -ESTALE, "another mount has taken this pool over; unmount it here");
            meta_stop(meta, &why);
        } else if (others) {
            ARRAY_PUSH(*others, xasprintf(OWNER_DIRECTORY "/%s", name));
        }
    }
    job_drop(&request->job);
    return error;
}

int owner_check(struct meta *meta, struct member *member)
{
    return review_notes(meta, member, NULL);
}

int owner_claim(struct meta *meta, struct member *member)
{
    struct blob *host = blob_copy(span_of_text(meta->host));
    struct owner_path note = owner_note(meta);
    path_list others = {0};
    int error = meta_finish(
        meta, request_write(member_target(member), &(struct write_order){.path = note.text,
                                                                         .create = true,
                                                                         .parts = {blob_span(host)},
                                                                         .owners = {host}}));

    blob_drop(host);
    if (!error)
        error = review_notes(meta, member, &others);
    /* With no member to run on, the job only frees the list. */
    int removed =
        meta_finish(meta, request_remove(error ? (struct target){0} : member_target(member), others,
                                         note.text));
    member->claimed |= !error && !removed;
    return error ? error : removed;
}

void owner_release(struct meta *meta)
{
    struct owner_path live = owner_note(meta), ended = path_with(meta, ENDED);
    ARRAY(struct job *) jobs = {0};

    FOR_EACH_MEMBER(member, meta)
        if (member->claimed && member->site)
            ARRAY_PUSH(jobs, request_write(member_target(member),
                                           &(struct write_order){.path = live.text,
                                                                 .publish_as = ended.text}));
    /* One ended note is enough, and with none the next host only has to say `takeover`. */
    FOR_EACH_ITEM(job, jobs)
        (void)meta_finish(meta, *job);
    free(jobs.items);
}
