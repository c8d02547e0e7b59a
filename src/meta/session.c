#include "meta/session.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "meta/catch_up.h"
#include "meta/checkpoint.h"
#include "meta/epoch.h"
#include "meta/fence.h"
#include "meta/journal.h"
#include "meta/presence.h"

static int commit_with(struct meta *meta, int (*write)(struct meta *meta))
{
    journal_take_turn(meta);
    if (!meta->is_frozen)
        journal_freeze(meta);
    int error = write(meta);
    journal_end_turn(meta);
    return error;
}

int session_commit(struct meta *meta)
{
    return commit_with(meta, journal_write);
}

static int commit_for_checkpoint(void *meta)
{
    return session_commit(meta);
}

static bool has_any(struct meta *meta, enum key_kind kind)
{
    struct scan scan = scan_under(key_of(kind));

    return scan_next(meta->index, &scan);
}

void session_record_features(struct meta *meta)
{
    struct buffer value = {0};

    features_encode((has_any(meta, KEY_CLEARING) ? FEATURE_CLEARING : 0) |
                        (meta_counter(meta, COUNTER_ROLLBACK) ? FEATURE_ROLLBACK : 0) |
                        (meta->recorded_compression ? FEATURE_COMPRESSION : 0) |
                        (meta->recorded_automatic ? FEATURE_AUTO_CODE : 0) |
                        (has_any(meta, KEY_SNAPSHOT) ? FEATURE_SNAPSHOTS : 0),
                    &value);
    put_string(&value, spec_format(&meta->recorded_code).text);
    if (has_any(meta, KEY_LOSS))
        put_string(&value, "loss-list"); /* Features that an older program may ignore. */
    meta_put_buffer(meta, key_of(KEY_POOL), &value);
}

void session_record_code(struct meta *meta)
{

    struct settings *settings = &meta->settings;

    if (meta->roster.members.count)
        settings_follow_members(settings, roster_count_staying(meta));
    bool same_kind = meta->recorded_automatic == settings->automatic;
    if (same_kind && spec_equal(&meta->recorded_code, &settings->code))
        return;
    if (!same_kind || !settings->automatic ||
        meta->recorded_code.tolerance != settings->code.tolerance)
        meta_set_counter(meta, COUNTER_RESHAPE_BELOW, meta_counter(meta, COUNTER_NEXT_SEGMENT));
    meta->recorded_code = settings->code;
    meta->recorded_automatic = settings->automatic;
    session_record_features(meta);
}

static bool has_journal(const struct member *member)
{
    return member->has_journal && member->site;
}

static bool has_promised(const struct member *member)
{
    return member->has_journal && member->claimed;
}

static int refuse_minority(struct meta *meta, struct why *why)
{
    unsigned members = 0, present = 0;

    FOR_EACH_MEMBER(member, meta) {
        members += member_is_active(member);
        present += member_is_active(member) && has_journal(member);
    }
    return FAIL(why, -EROFS,
                "only %u of %u backends were usable, and writing needs more than half; bring back "
                "the others, or if they are gone for good, use --degraded (mount: -o degraded)",
                present, members);
}

/* Starts the journal afresh from the index: what the members held before is not built upon. */
static int restart_journal(struct meta *meta)
{
    FOR_EACH_MEMBER(member, meta)
        member->current = member->claimed && member->site;
    epoch_record(meta);
    return checkpoint_write(meta, commit_for_checkpoint, meta);
}

static int refuse_unwritable(struct meta *meta, int error, struct why *why)
{
    meta->writable = false;
    if (meta->stopped)
        return FAIL(why, -EUCLEAN, "%s", meta->read_only_reason.text);
    FOR_EACH_MEMBER(member, meta)
        if (member->site && !member->current && member->site->note.text[0])
            return FAIL(why, -EROFS,
                        "too few backends can be written (%s: %s); see to them, then try again",
                        member->site->settings.path, member->site->note.text);
    return FAIL(why, -EROFS, "too few backends can be written (%s); see to them, then try again",
                strerror(-error));
}

int session_open(struct meta *meta, struct recovery *recovery, struct permissions permissions,
                 struct why *why)
{
    bool restart = recovery->only || recovery->rewound;

    if (meta->stopped)
        return FAIL(why, -EUCLEAN, "%s", meta->read_only_reason.text);
    struct last_owner last = owner_find_last(meta, true);
    int error = permissions.takeover ? 0 : fence_check_vacant(meta, &recovery->history, &last, why);
    if (error)
        return error;
    FOR_EACH_MEMBER(member, meta)
        member->has_journal |= restart && member->site;
    bool majority = roster_has_quorum(meta, meta->head.number, QUORUM_MAJORITY, has_journal);
    if (!majority && !permissions.degraded)
        return refuse_minority(meta, why);

    meta->epoch.counter = MAX(last.epoch, meta->head.epoch) + 1;
    meta->epoch.id = id_random();
    error = fence_raise(meta, &recovery->history, why);
    if (error)
        return error;
    /* The owner has chosen a history, so the ends of the other copies no longer matter. */
    FOR_EACH_MEMBER(member, meta)
        member->has_journal |= restart && member->site;
    majority = roster_has_quorum(meta, meta->head.number, QUORUM_MAJORITY, has_promised);
    if (meta->stopped || (!majority && !permissions.degraded))
        return refuse_unwritable(meta, -EIO, why);

    meta->epoch.forced = !majority || restart;
    meta->epoch.below_quorum = !majority;
    meta->writable = true;
    if (!restart)
        catch_up_members(meta, &recovery->history,
                         permissions.takeover && last.whereabouts != OWNER_GONE);
    session_record_code(meta);
    if (restart) {
        error = restart_journal(meta);
    } else if (majority &&
               !roster_has_quorum(meta, meta->head.number, QUORUM_HALF, member_is_current)) {
        error = -EIO;
    } else {
        epoch_record(meta);
        error = session_commit(meta);
    }
    roster_changed(meta);
    return error ? refuse_unwritable(meta, error, why) : 0;
}

static int label_site(struct meta *meta, struct site *site, struct why *why)
{
    const struct probe *probe = presence_finding(site);
    struct id id = id_random();
    struct member *member = roster_add_member(meta, &id, site->settings.name);

    member->site = site;
    member->joined = !site->settings.spare;
    member_save(meta, member);
    if (probe) {
        site_record_mount(meta, site, probe->mount);
        site->space = probe->space;
    }
    int error = probe ? meta_write_label(meta, member_target(member), probe->mount) : -EIO;
    if (!error && member->joined)
        error = owner_claim(meta, member);
    member->attached_at = clock_now();
    return error ? FAIL(why, error,
                        "cannot write to %s: %s; check its permissions and its free space",
                        site->settings.path, strerror(-error))
                 : 0;
}

int session_create(struct meta *meta, struct why *why)
{
    meta->epoch.counter = 1;
    meta->epoch.id = id_random();
    meta->writable = true;
    session_record_code(meta);
    FOR_EACH_SITE(site, meta) {
        int error = label_site(meta, site, why);
        if (error)
            return error;
    }
    int error = restart_journal(meta);
    FOR_EACH_MEMBER(member, meta)
        if (member->joined && !member->current)
            error = error ? error : -EIO;
    return error ? refuse_unwritable(meta, error, why) : 0;
}

int session_close(struct meta *meta, bool tidy)
{
    /* A mount reads the last commit of every log, so one that is about to end gets a small one. */
    int error = journal_is_padded(meta) ? session_commit(meta) : 0;

    meta->closing = tidy;
    error = error ? error : commit_with(meta, journal_write_last);
    if (!meta->stopped)
        owner_release(meta);
    meta->writable = false;
    return error;
}
