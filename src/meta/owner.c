#include "meta/owner.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/request.h"
#include "base/clock.h"
#include "base/thread.h"

#define KNOCK_TICKS 3 /* A writer probes once in each. */

/*
 * Anyone can name a note, and one near the counter's end would make the next epochs look old. A
 * writer heeds far more than it would count on from, so as to see any successor.
 */
#define LEAP_TO_COUNT_FROM (UINT64_C(1) << 24)
#define LEAP_TO_HEED (UINT64_C(1) << 48)

struct note {
    uint64_t epoch;
    struct id epoch_id;
    uint64_t host;
    bool ended;
};

static uint64_t mark_of(const char *host)
{
    struct digest digest = digest_of(span_of_text(host));

    return load_be(digest.bytes, 8);
}

static struct owner_path path_with(const struct meta *meta, const char *suffix)
{
    struct owner_path path;

    snprintf(path.text, sizeof(path.text), OWNER_DIRECTORY "/%016" PRIx64 "-%s-%016" PRIx64 "%s",
             meta->epoch.counter, id_format(&meta->epoch.id).text, mark_of(meta->host), suffix);
    return path;
}

struct owner_path owner_note(const struct meta *meta)
{
    return path_with(meta, NOTE_LIVE);
}

static bool parse_note(const struct meta *meta, const char *name, uint64_t longest_leap,
                       struct note *note)
{
    if (!hex_parse(name, 16, &note->epoch) || name[16] != '-' ||
        !id_parse(name + 17, &note->epoch_id) || name[49] != '-' ||
        !hex_parse(name + 50, 16, &note->host))
        return false;
    if (left_after(note->epoch, MAX(meta->head.epoch, meta->epoch.counter)) > longest_leap)
        return false;
    note->ended = strcmp(name + 66, NOTE_ENDED) == 0;
    return note->ended || strcmp(name + 66, NOTE_LIVE) == 0;
}

struct found_note {
    struct note note;
    struct member *member;
    struct owner_path path;
};

typedef ARRAY(struct found_note) note_list;

static note_list list_notes(struct meta *meta, bool latest)
{
    note_list notes = {0};

    FOR_EACH_MEMBER(member, meta) {
        struct list_request *request =
            (latest ? request_latest_list : request_list)(member_target(member), OWNER_DIRECTORY);
        int error = meta_await(meta, &request->job);
        for (size_t i = 0; !error && i < request->listing.count; i++) {
            const char *name = request->listing.items[i].name;
            struct found_note found = {.member = member};
            snprintf(found.path.text, sizeof(found.path.text), OWNER_DIRECTORY "/%.80s", name);
            if (parse_note(meta, name, LEAP_TO_COUNT_FROM, &found.note))
                ARRAY_PUSH(notes, found);
        }
        job_drop(&request->job);
    }
    return notes;
}

/* A backend that was away when an epoch ended still has its live note. */
static bool has_ended(const note_list *notes, const struct id *epoch_id)
{
    FOR_EACH_ITEM(found, *notes)
        if (found->note.ended && id_equal(&found->note.epoch_id, epoch_id))
            return true;
    return false;
}

static bool share_machine_id(const char *a, const char *b)
{
    const char *first = strchr(a, ' '), *second = strchr(b, ' ');

    return first && second && strlen(first) > 2 * (size_t)ID_SIZE && strcmp(first, second) == 0;
}

static enum owner_whereabouts place_writer(const struct meta *meta, const struct note *note,
                                           const struct note_body *body)
{
    bool same_name = note->host == mark_of(meta->host);

    /* A note that is not whole tells no more than its name. */
    if (mark_of(body->host) != note->host)
        return same_name ? OWNER_GONE : OWNER_ELSEWHERE;
    /* The first release answers no knock, so only its name can speak for it. */
    if (!same_name && (id_is_zero(&body->lock_space) || !share_machine_id(body->host, meta->host)))
        return OWNER_ELSEWHERE;
    return id_equal(&body->lock_space, &meta->lock_space) ? OWNER_GONE : OWNER_DOUBTFUL;
}

/* All zeros if it cannot be read. */
static struct note_body read_note(struct meta *meta, struct member *member, const char *path)
{
    struct note_request *request = note_read(member_target(member), path);
    struct note_body body = {0};

    if (meta_await(meta, &request->job) == 0)
        body = request->body;
    job_drop(&request->job);
    return body;
}

struct last_owner owner_find_last(struct meta *meta, bool latest)
{
    note_list notes = list_notes(meta, latest);
    struct last_owner last = {0};
    bool whole =
        false; /* The copy that `last` comes from. Any other of the same note is not needed. */

    FOR_EACH_ITEM(found, notes)
        last.epoch = MAX(last.epoch, found->note.epoch);
    FOR_EACH_ITEM(found, notes) {
        bool again = strcmp(found->path.text, last.note.text) == 0;
        if (found->note.epoch < last.epoch || has_ended(&notes, &found->note.epoch_id) ||
            (again && whole))
            continue;
        struct note_body body = read_note(meta, found->member, found->path.text);
        enum owner_whereabouts whereabouts = place_writer(meta, &found->note, &body);
        if (!again && whereabouts < last.whereabouts)
            continue;
        whole = mark_of(body.host) == found->note.host;
        last.whereabouts = whereabouts;
        last.note = found->path;
        snprintf(last.host, sizeof(last.host), "%.*s", (int)strcspn(body.host, " \n"), body.host);
    }
    free(notes.items);
    return last;
}

bool owner_answers(struct meta *meta, const struct last_owner *last)
{
    struct id knock = id_random();
    ARRAY(struct member *) knocked = {0};
    bool answered = false;

    FOR_EACH_MEMBER(member, meta)
        if (meta_finish(meta, note_knock(member_target(member), last->note.text, &knock)) == 0)
            ARRAY_PUSH(knocked, member);
    for (int64_t deadline = clock_now() + KNOCK_TICKS * meta->tick;
         !answered && clock_now() < deadline;) {
        mutex_unlock(&meta->lock);
        clock_sleep(meta->tick / 4);
        mutex_lock(&meta->lock);
        FOR_EACH_ITEM(member, knocked) {
            struct note_body body = read_note(meta, *member, last->note.text);
            answered |= id_equal(&body.answer, &knock);
        }
    }
    free(knocked.items);
    return answered;
}

/* Collects the other notes, unless one of them is a successor's. */
static int review_notes(struct meta *meta, struct member *member, path_list *others)
{
    struct list_request *request = request_latest_list(member_target(member), OWNER_DIRECTORY);
    int error = meta_await(meta, &request->job);

    for (size_t i = 0; !error && i < request->listing.count; i++) {
        const char *name = request->listing.items[i].name;
        struct note note;
        if (!parse_note(meta, name, LEAP_TO_HEED, &note) ||
            id_equal(&note.epoch_id, &meta->epoch.id))
            continue;
        /* We hold this host's lock, so its notes are dead, unless one came after ours. */
        if (note.epoch >= meta->epoch.counter &&
            (member->claimed || note.host != mark_of(meta->host))) {
            struct why why;
            error = FAIL(&why, -ESTALE,
                         "another mount has taken this pool over; unmount it here, with --force "
                         "if changes are unsaved");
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

static int write_note(struct meta *meta, struct member *member, struct write_order order)
{
    struct note_body body = {.lock_space = meta->lock_space};

    snprintf(body.host, sizeof(body.host), "%s", meta->host);
    order.owners[0] = blob_copy(span_of(&body, sizeof(body)));
    order.parts[0] = blob_span(order.owners[0]);
    struct job *job = request_write(member_target(member), &order);
    blob_drop(order.owners[0]);
    return meta_finish(meta, job);
}

/* With no room for a new file, an earlier note becomes ours. That fences its writer just as well.
 */
static int take_over_note(struct meta *meta, struct member *member, const char *ours)
{
    path_list others = {0};
    int error = review_notes(meta, member, &others);

    if (!error)
        error = others.count
                    ? write_note(meta, member,
                                 (struct write_order){.path = others.items[0], .publish_as = ours})
                    : -ENOSPC;
    FOR_EACH_ITEM(path, others)
        free(*path);
    free(others.items);
    return error;
}

static int leave_note(struct meta *meta, struct member *member, const char *path)
{
    /* Making it anew could lose it, on a disk that has filled up since. */
    int error =
        member->claimed ? write_note(meta, member, (struct write_order){.path = path}) : -ENOENT;

    if (error == -ENOENT)
        error = write_note(meta, member, (struct write_order){.path = path, .create = true});
    return error_is_full(error) && !member->claimed ? take_over_note(meta, member, path) : error;
}

int owner_claim(struct meta *meta, struct member *member)
{
    struct owner_path note = owner_note(meta);
    path_list others = {0};
    int error = leave_note(meta, member, note.text);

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
    struct owner_path live = owner_note(meta), ended = path_with(meta, NOTE_ENDED);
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
