#include "meta/recover.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/thread.h"
#include "meta/epoch.h"
#include "meta/presence.h"
#include "meta/replay.h"
#include "meta/tail.h"

#define COMMITS_SENT_AGAIN 2 /* See catch_up.c. */
#define LESSER_LOGS 16
#define MOST_READINGS 3
/* Catching up keeps old values in memory, and is slower for each record than starting afresh. */
#define FURTHEST_BEHIND (64 * MIB)

#define FOR_EACH_SIGHTING(sighting, site)                                                          \
    for (const struct probe *probe = presence_finding(site); probe; probe = NULL)                  \
        FOR_EACH_ITEM(sighting, probe->sightings)

static int refuse_no_labels(struct meta *meta, struct why *why)
{
    FOR_EACH_SITE(site, meta) {
        int error = site->probe ? job_wait_until(&site->probe->job, 0) : 0;
        if (error)
            return FAIL(why, -ENOENT,
                        "cannot read any backend of this pool (%s: %s); check that "
                        "they are mounted, and that you own them",
                        site->settings.path, strerror(-error));
    }
    if (!id_is_zero(&meta->settings.pool))
        return FAIL(why, -ENOENT, "none of the backends holds this pool; mount its disks");
    return FAIL(why, -ENOENT,
                "none of the backends holds this pool; mount its disks, or if it is "
                "new, run 'galloper create' on the config");
}

static unsigned count_labels(struct meta *meta, const struct id *pool)
{
    unsigned count = 0;

    FOR_EACH_SITE(site, meta)
        FOR_EACH_SIGHTING(sighting, site)
            count += !id_is_zero(pool) && id_equal(&sighting->pool, pool);
    return count;
}

unsigned recover_count_present(struct meta *meta)
{
    unsigned present = presence_first_look(meta, false);

    FOR_EACH_SITE(site, meta) {
        job_drop(&site->probe->job);
        site->probe = NULL;
    }
    return present;
}

int recover_pool_id(struct meta *meta, struct why *why)
{
    unsigned most = 0;
    bool tied = false;

    presence_first_look(meta, false);
    FOR_EACH_SITE(site, meta)
        FOR_EACH_SIGHTING(sighting, site) {
            unsigned count = count_labels(meta, &sighting->pool);
            if (count < most || !count || id_equal(&sighting->pool, &meta->settings.pool))
                continue;
            tied = count == most;
            most = count;
            meta->settings.pool = sighting->pool;
        }
    if (tied)
        return FAIL(why, -EINVAL,
                    "the backends belong to different pools; list one pool's "
                    "backends, or write a config with 'galloper import'");
    return most ? 0 : refuse_no_labels(meta, why);
}

int recover_keyrings(struct meta *meta, keyring_list *rings, struct why *why)
{
    presence_first_look(meta, false);
    FOR_EACH_SITE(site, meta)
        FOR_EACH_SIGHTING(sighting, site) {
            if (!id_equal(&sighting->pool, &meta->settings.pool))
                continue;
            if (sighting->state == LABEL_UNSUPPORTED)
                return FAIL(why, -EPROTONOSUPPORT, "%s", sighting->why.text);
            if (sighting->keys.count)
                ARRAY_PUSH(*rings, sighting->keys);
        }
    return count_labels(meta, &meta->settings.pool) ? 0 : refuse_no_labels(meta, why);
}

/* Another host may have changed the keys since this one unlocked the pool. */
static int adopt_keyring(struct meta *meta, const struct keyring *ring, struct why *why)
{
    if (ring->count && !meta->key)
        return FAIL(why, -ENOKEY, "the pool is encrypted; give its key");
    meta_adopt_keyring(meta, ring);
    return 0;
}

/* NULL unless the choice is of a history. A backend of the same name comes first. */
static const char *chosen_history(const struct meta *meta, const struct recovery *recovery)
{
    const char *only = recovery->only;

    return only && history_is_name(only) && !roster_site_named(meta, only) ? only : NULL;
}

static int survey_backends(struct meta *meta, struct recovery *recovery, struct survey_plan plan,
                           struct why *why)
{
    const char *only = chosen_history(meta, recovery) ? NULL : recovery->only;
    ARRAY(struct survey *) surveys = {0};
    int error = 0;

    FOR_EACH_SITE(site, meta)
        FOR_EACH_SIGHTING(sighting, site) {
            if (sighting->state != LABEL_ROTTEN && !id_equal(&sighting->pool, &meta->settings.pool))
                continue;
            if (sighting->state == LABEL_UNSUPPORTED)
                error = FAIL(why, -EPROTONOSUPPORT, "%s", sighting->why.text);
            else if (sighting->state == LABEL_READ_ONLY)
                meta_stop(meta, &sighting->why);
            error = error ? error : adopt_keyring(meta, &sighting->keys, why);
            if (!only || strcmp(site->settings.name, only) == 0)
                ARRAY_PUSH(surveys, survey_start((struct target){site->backend, sighting->member},
                                                 &meta->settings.pool, meta->key, plan));
        }
    mutex_unlock(&meta->lock);
    FOR_EACH_ITEM(survey, surveys)
        (void)history_add(&recovery->history, *survey); /* Without one, a member has no vote. */
    mutex_lock(&meta->lock);
    free(surveys.items);
    if (error || history_newest(&recovery->history))
        return error;
    if (only)
        return FAIL(why, -ENOENT,
                    "the backend %s does not hold this pool's journal; choose one that does",
                    recovery->only);
    if (!recovery->history.surveys.count)
        return refuse_no_labels(meta, why);
    return FAIL(why, -ENOENT,
                "no backend that is present has a readable journal; bring back the others");
}

static int refuse_later_version(struct why *why)
{
    return FAIL(why, -EPROTONOSUPPORT,
                "the journal holds records of a later version; upgrade Galloper");
}

static int choose_history(struct meta *meta, struct recovery *recovery, struct why *why)
{
    struct history *history = &recovery->history;

    const char *chosen = chosen_history(meta, recovery);
    const struct commit_header *head = history_find(history, chosen);
    bool skips = false;

    if (chosen && !(head && history_is_whole(history, &head->digest)))
        return FAIL(why, -ENOENT,
                    "the backends that are present do not hold all of %s; bring back the others, "
                    "or see 'galloper fsck CONF' for the histories that they hold",
                    chosen);
    const struct place *until =
        recovery->until ? map_get(&history->commits, KEY_OF(*recovery->until)) : NULL;
    if (recovery->until && !until)
        return FAIL(why, -ESTALE, "the journal has moved on");
    meta->head = until           ? until->header
                 : meta->follows ? *tail_safe_head(history, index_stamp(meta->index))
                                 : *head;
    FOR_EACH_ITEM(survey, history->surveys) {
        if ((*survey)->unsupported)
            return refuse_later_version(why);
        /* A log is named for the commit after one that was acknowledged. */
        FOR_EACH_ITEM(file, (*survey)->files)
            skips |= file->name.kind == JOURNAL_LOG && file->name.epoch >= meta->head.epoch &&
                     file->name.number > meta->head.number + 1;
    }
    if ((skips && !chosen && !until && !meta->follows) ||
        history_trace(history, &meta->head.digest)) {
        if (!recovery->past_gap)
            return FAIL(
                why, -ENODATA,
                "the journal has a gap near commit %" PRIu64 " on every backend that is "
                "present; bring back the others, copy out the older state with 'galloper "
                "extract', or give up the changes since with 'galloper fsck -y --accept-loss'",
                meta->head.number);
        if (history_trace_to_gap(history))
            return FAIL(why, -EIO,
                        "no backend that is present has a whole checkpoint; bring back the others");
        recovery->rewound = true;
    }
    return 0;
}

static void measure_journal(struct meta *meta, const struct history *history)
{
    meta->checkpoint.begin = place_file(history->checkpoint.items[0])->number;
    FOR_EACH_ITEM(part, history->checkpoint)
        meta->checkpoint.bytes += (*part)->size;
    FOR_EACH_ITEM(commit, history->chain)
        meta->checkpoint.journal_bytes += (*commit)->size;
    FOR_EACH_ITEM(survey, history->surveys) {
        uint64_t logged = 0;
        FOR_EACH_ITEM(file, (*survey)->files)
            logged += file->name.kind == JOURNAL_LOG && file->name.number > meta->checkpoint.begin
                          ? file->end
                          : 0;
        if (history->floor)
            meta->checkpoint.journal_bytes = MAX(meta->checkpoint.journal_bytes, logged);
        meta->checkpoint.journal_files =
            MAX(meta->checkpoint.journal_files, (*survey)->files.count);
    }
}

static bool can_resume(const struct history *history, const struct stamp *stamp)
{
    uint64_t behind = 0;

    if (!stamp || !history_follows_on(history, stamp))
        return false;
    FOR_EACH_ITEM(commit, history->chain)
        behind += (*commit)->header.number > stamp->from ? (*commit)->size : 0;
    return behind <= FURTHEST_BEHIND;
}

/*
 * A writer on another host may replace the files between their listing and their reading. What they
 * leave looks like a gap, so it counts as one only if the same file is missing twice.
 */
static int read_history(struct meta *meta, struct recovery *recovery, struct survey_plan plan,
                        struct why *why)
{
    struct journal_name missed = {0};

    for (unsigned readings = 0; readings < MOST_READINGS; readings++) {
        history_free(&recovery->history);
        recovery->rewound = false;
        int error = survey_backends(meta, recovery, plan, why);
        if (!error)
            error = choose_history(meta, recovery, why);
        struct journal_name vanished = history_vanished_file(&recovery->history);
        if ((!error && !recovery->rewound) || !*vanished.text ||
            strcmp(vanished.text, missed.text) == 0)
            return error;
        missed = vanished;
    }
    return FAIL(why, -EAGAIN, "another host keeps writing to the pool; stop it first");
}

/* It reads as little as will do: the ends of the logs, or all of those, or everything. */
static int find_history(struct meta *meta, struct recovery *recovery, struct why *why)
{
    const struct stamp *stamp = index_stamp(meta->index);
    struct survey_plan plan = {.for_writer = recovery->for_writer, .for_follower = meta->follows};
    struct history *history = &recovery->history;

    if (!recovery->thorough) {
        plan.large = meta->thresholds.large_file;
        /* Its checkpoint will not be read, so reading its lesser logs whole would vouch for little.
         */
        if (meta_is_large(meta))
            plan.large /= LESSER_LOGS;
        plan.floor = stamp ? left_after(stamp->from, COMMITS_SENT_AGAIN) : 0;
    }
    presence_first_look(meta, recovery->for_writer);
    for (;;) {
        int error = read_history(meta, recovery, plan, why);
        recovery->resumed = !error && can_resume(history, stamp);
        if (recovery->resumed || !history->skimmed || (!error && !history->floor))
            return error;
        plan.large = history->floor ? plan.large : 0;
        plan.floor = 0;
    }
}

static int fill_index(struct meta *meta, struct recovery *recovery)
{
    const struct stamp *stamp = index_stamp(meta->index);

    if (recovery->resumed)
        return replay_after(&recovery->history, stamp->from, meta->index, &recovery->before);
    if (stamp) {
        log_note("the saved index is not of this history, or is too old, so it is made again");
        index_empty(meta->index);
    }
    return replay_all(&recovery->history, meta->index, recovery->progress);
}

/* A stale or mistyped config must not re-code the data, perhaps to less protection. */
static void adopt_recorded_code(struct meta *meta)
{
    struct settings *settings = &meta->settings;
    unsigned survive = meta->recorded_automatic ? meta->recorded_code.tolerance : 0;
    bool differs = !meta->follows &&
                   (settings->automatic != meta->recorded_automatic ||
                    (settings->automatic ? settings->survive && settings->survive != survive
                                         : !spec_equal(&meta->recorded_code, &settings->code)));

    if (settings->code.family && differs && survive)
        log_error("the config says otherwise, but the pool's code is auto with survive = %u, and "
                  "stays so; correct the config, or run 'galloper convert'",
                  survive);
    else if (settings->code.family && differs)
        log_error("the config says %s, but the pool's code is %s, and stays so; correct the "
                  "config, or run 'galloper convert --code'",
                  settings_code_name(settings).text, spec_format(&meta->recorded_code).text);
    settings->code = meta->recorded_code;
    settings->automatic = meta->recorded_automatic;
    settings->survive = survive;
}

static int load_pool_record(struct meta *meta, struct why *why)
{
    struct reader reader = {0};
    unsigned features;

    meta_get(meta, key_of(KEY_POOL), &reader.rest);
    enum label_state state = features_decode(&reader, &features, why);
    char *code = take_string(&reader);
    struct why unused; /* Without a code that we know, the records of the segments say why. */
    if (spec_parse(code, &meta->recorded_code, &unused))
        meta->recorded_code = (struct code_spec){0};
    meta->recorded_automatic = features & FEATURE_AUTO_CODE && meta->recorded_code.tolerance >= 1 &&
                               meta->recorded_code.tolerance <= MOST_SURVIVED;
    meta->recorded_compression = features & FEATURE_COMPRESSION;
    if (meta->recorded_code.family)
        adopt_recorded_code(meta);
    free(code);
    if (state == LABEL_READ_ONLY)
        meta_stop(meta, why);
    if (state == LABEL_UNSUPPORTED)
        return -EPROTONOSUPPORT;
    return reader.failed || !meta->settings.code.family || roster_load(meta)
               ? FAIL(why, -EBADMSG,
                      "the pool's own records make no sense to this version; upgrade Galloper")
               : 0;
}

int recover_records_again(struct meta *meta)
{
    struct why unused;
    int error = load_pool_record(meta, &unused);

    roster_changed(meta);
    return error;
}

static void assess_members(struct meta *meta, struct recovery *recovery)
{
    struct history *history = &recovery->history;

    presence_apply_probes(meta);
    for (const struct place *copy = map_get(&history->commits, KEY_OF(meta->head.digest)); copy;
         copy = copy->twin) {
        struct member *member = roster_find(meta, &copy->survey->target.member);
        if (member)
            member->holds_head = true;
    }
    FOR_EACH_MEMBER(member, meta) {
        const struct survey *survey = history_survey_of(history, member_target(member));
        member->has_journal = survey && survey->commits > 0 && !survey_may_miss_commits(survey);
        member->grade = survey ? history_grade(history, survey, UINT64_MAX) : COPY_BEHIND;
        member->current = member_is_active(member) && member->grade <= COPY_ROUGH;
    }
    FOR_EACH_ITEM(survey, history->surveys)
        if (!recovery->rewound && !recovery->only && !recovery->until && !meta->follows)
            (void)epoch_judge(meta, history, *survey); /* The verdict is meta->diverged. */
}

int recover(struct meta *meta, struct recovery *recovery, struct why *why)
{
    int error = find_history(meta, recovery, why);

    if (error)
        return error;
    if (recovery->must_resume && !recovery->resumed)
        return FAIL(why, -ESTALE, "the saved index does not fit the journal");
    measure_journal(meta, &recovery->history);
    /* Nobody else has the pool yet, so the lock keeps no one waiting. */
    error = fill_index(meta, recovery);
    if (error == -EIO && recovery->history.skimmed && !index_error(meta->index))
        return FAIL(why, -ERESTART, "no copy of the checkpoint is whole");
    if (error == -EPROTONOSUPPORT)
        return refuse_later_version(why);
    /* Another host may just have put a checkpoint in the place of the files that were surveyed. */
    if (error)
        return FAIL(why, error == -EIO && !index_error(meta->index) ? -EAGAIN : -EIO,
                    "cannot replay the journal: %s; check the backends", strerror(-error));
    error = load_pool_record(meta, why);
    if (!error)
        assess_members(meta, recovery);
    /* Naming the histories takes all of their commits. */
    return !error && meta->diverged && recovery->history.skimmed
               ? FAIL(why, -ERESTART, "%s", meta->read_only_reason.text)
               : error;
}

void recovery_free(struct recovery *recovery)
{
    history_free(&recovery->history);
    batch_clear(&recovery->before);
}
