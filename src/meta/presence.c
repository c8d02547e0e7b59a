#include "meta/presence.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/reserve.h"
#include "base/clock.h"
#include "base/text.h"
#include "base/thread.h"
#include "meta/meta.h"
#include "meta/owner.h"

#define LONGEST_BACK_OFF (60 * SECOND)

static void stop_writing(struct meta *meta, struct member *member)
{
    /* One that fails again as soon as it has caught up was never really back. */
    if (member->current && !(member->faulted && member->back_off > meta->tick))
        member->away_since = clock_now();
    member->current = false;
    member->log_size = 0;
    member_drop_backlog(member);
    roster_changed(meta);
}

void member_detach(struct meta *meta, struct member *member)
{
    member->site = NULL;
    stop_writing(meta, member);
}

void member_fail(struct meta *meta, struct member *member, int error)
{
    int64_t now = clock_now();

    if (!member->site || error == -ECANCELED)
        return;
    member->awaited_until = 0;
    /* The inodes of a dead disk stay in the kernel's cache, with their marks. */
    member->site->is_doubted = true;
    if (error == -ENODEV) {
        log_note("backend %s is gone", member->name);
        member_detach(meta, member);
        return;
    }
    if (now >= member->retry_at) {
        bool recent = now < member->retry_at + LONGEST_BACK_OFF && member->retry_at;
        member->back_off = recent ? MIN(2 * member->back_off, LONGEST_BACK_OFF) : 0;
        member->back_off = MAX(member->back_off, meta->tick / 2);
        member->retry_at = now + member->back_off;
        member->io_errors += !error_is_full(error);
        log_note("backend %s failed: %s", member->name, strerror(-error));
    }
    member->faulted = !error_is_full(error);
    why_set(&member->site->note, "%s", strerror(-error));
    /* A disk that only refuses writes is still worth reading. */
    if (error == -ETIMEDOUT) {
        member->awaited_until =
            backend_stalled_since(member->site->backend) + meta->settings.wake_timeout;
        member->site = NULL;
    }
    stop_writing(meta, member);
}

struct attempt presence_attempt(const struct meta *meta)
{
    return (struct attempt){meta->roster.generation,
                            clock_now() + settings_longest_wait(&meta->settings)};
}

bool presence_await_slow(struct meta *meta, struct attempt *attempt)
{
    while (clock_now() < attempt->deadline && !meta->stopped) {
        /* One that was awaited when the request failed may be back already. */
        if (attempt->generation != meta->roster.generation) {
            attempt->generation = meta->roster.generation;
            return true;
        }
        if (!roster_awaits_any(meta))
            break;
        cond_wait_until(&meta->news, &meta->lock, clock_now() + MIN(meta->tick, SECOND));
    }
    return false;
}

static void set_state(struct meta *meta, struct site *site, enum site_state state)
{
    if (site->state == state)
        return;
    site->state = state;
    site->state_since = clock_now();
    roster_changed(meta);
}

static bool is_readable(const struct sighting *sighting, const struct member *member)
{
    /* What is left of a wiped member may still serve the repair, once it has been replaced. */
    return sighting->state != LABEL_UNSUPPORTED && (sighting->state != LABEL_WIPED || member->left);
}

static void detach_unseen(struct meta *meta, struct site *site, const struct probe *probe)
{
    FOR_EACH_MEMBER(member, meta) {
        bool seen = false;
        FOR_EACH_ITEM(sighting, probe->sightings)
            seen |= id_equal(&sighting->member, &member->id) && is_readable(sighting, member);
        /* A candidate's label may be younger than the probe. */
        if (member->site == site && !seen && member->recorded &&
            probe->started_at >= member->attached_at)
            member_fail(meta, member, -ENODEV);
    }
}

void presence_follow_rename(struct meta *meta, struct member *member)
{
    struct site *site = member->site;

    if (site && member->recorded && !member->left && !roster_site_named(meta, member->name) &&
        !roster_member_named(meta, site->settings.name) && site->settings.name[0] != '/') {
        replace_string(&member->name, site->settings.name);
        member->renamed = true;
    }
    if (site && member->renamed && meta->writable) {
        member->renamed = false;
        member_save(meta, member);
        replace_string(&site->mount, NULL);
        site_record_mount(meta, site, site->seen_mount);
    }
}

static void attach(struct meta *meta, struct site *site, struct member *member,
                   const struct sighting *sighting)
{
    if (!member->site && clock_now() >= member->retry_at && !(member->flags & MEMBER_OFFLINE)) {
        member->site = site;
        member->attached_at = clock_now();
        member->faulted = false;
        member->awaited_until = meta->writable ? member->awaited_until : 0;
        member->needs_inventory = true;
        roster_changed(meta);
    }
    presence_follow_rename(meta, member);
    member->husk = sighting->state == LABEL_WIPED;
    member->reserve = sighting->reserve;
    if (sighting->state == LABEL_GOOD)
        meta_adopt_keyring(meta, &sighting->keys);
    member->has_other_keys =
        meta->key && sighting->state == LABEL_GOOD && !keyring_equal(&sighting->keys, &meta->keys);
    member->lacks_note = sighting->lacks_note;
    if (sighting->state != LABEL_ROTTEN)
        member->rotten_since = 0;
    else if (!member->rotten_since)
        member->rotten_since = clock_now();
}

/* What one directory at a site makes of that site: in use, foreign, or as good as blank. */
static enum site_state consider(struct meta *meta, struct site *site,
                                const struct sighting *sighting)
{
    struct member *member = roster_find(meta, &sighting->member);
    bool ours = id_equal(&sighting->pool, &meta->settings.pool);

    if (member && is_readable(sighting, member) && (ours || id_is_zero(&sighting->pool)) &&
        member->recorded) {
        if (member->site && member->site != site)
            return FAIL(&site->note, SITE_FOREIGN, "a second copy of %s", member->name);
        attach(meta, site, member, sighting);
        if (!member->left)
            return SITE_IN_USE;
        if (!member->husk)
            return FAIL(&site->note, SITE_FOREIGN, "a former member, once %s", member->name);
    }
    if (sighting->state == LABEL_WIPED)
        return SITE_BLANK;
    if (sighting->state == LABEL_UNSUPPORTED || sighting->state == LABEL_READ_ONLY)
        return FAIL(&site->note, SITE_FOREIGN, "%s", sighting->why.text);
    if (sighting->state == LABEL_ROTTEN)
        return FAIL(&site->note, SITE_FOREIGN, "a damaged label that is not a member's");
    if (!ours)
        return FAIL(&site->note, SITE_FOREIGN, "a backend of another pool, %s",
                    id_format(&sighting->pool).text);
    site->unjoined = sighting->member;
    return SITE_BLANK;
}

/* A disk may also be mounted nearer to the directory than the recorded mount was. */
static bool on_recorded_mount(const struct site *site, const struct probe *probe)
{
    return site->mount && path_is_within(probe->mount, site->mount);
}

static void apply(struct meta *meta, struct site *site, const struct probe *probe)
{
    bool in_use = false, foreign = false;

    detach_unseen(meta, site, probe);
    replace_string(&site->seen_mount, probe->mount);
    site->unjoined = (struct id){{0}};
    FOR_EACH_ITEM(sighting, probe->sightings) {
        enum site_state state = consider(meta, site, sighting);
        in_use |= state == SITE_IN_USE;
        foreign |= state == SITE_FOREIGN;
    }
    if (probe->space.device != site->space.device) {
        site->shared_device = 0;
        site->sharing_is_known = false;
    }
    if (probe->started_at >= site->space_at) {
        site->space = probe->space;
        site->space_at = probe->started_at;
    }
    if (in_use && meta->writable)
        site_record_mount(meta, site, probe->mount);

    if (in_use || roster_member_at(meta, site))
        set_state(meta, site, SITE_IN_USE);
    else if (foreign)
        set_state(meta, site, SITE_FOREIGN);
    else if (!id_is_zero(&site->unjoined))
        set_state(meta, site, SITE_BLANK);
    else if (!on_recorded_mount(site, probe))
        set_state(meta, site, SITE_UNMOUNTED);
    else if (probe->strangers)
        set_state(meta, site, FAIL(&site->note, SITE_FOREIGN, "files that are not a pool's"));
    else
        set_state(meta, site, probe->exists ? SITE_BLANK : SITE_DELETED);
}

static void apply_failure(struct meta *meta, struct site *site, int error)
{
    FOR_EACH_MEMBER(member, meta)
        if (member->site == site) {
            member_fail(meta, member, error);
            member_detach(meta, member);
        }
    why_set(&site->note, "%s", strerror(-error));
    set_state(meta, site, SITE_FAULTED);
}

static void start_probe(struct site *site, struct probe_order order)
{
    order.glance &= !site->space.is_remote;
    site->probe = probe_again(site->backend, &order, site->is_doubted ? NULL : site->last_probe);
    site->is_doubted = false;
}

static void start_probes(struct meta *meta, struct probe_order order)
{
    if (meta->writable)
        snprintf(order.note, sizeof(order.note), "%s", owner_note(meta).text);
    FOR_EACH_SITE(site, meta) {
        const struct member *namesake = roster_member_named(meta, site->settings.name);
        bool released =
            namesake && (namesake->flags & MEMBER_OFFLINE) && !roster_member_at(meta, site);
        site->is_doubted |= !order.glance; /* In case a glance is in flight. */
        if (!site->probe && !site->retired && !released)
            start_probe(site, order);
    }
}

static void await_probes(struct meta *meta, int64_t deadline)
{
    FOR_EACH_SITE(site, meta) {
        struct job *job = site->probe ? &site->probe->job : NULL;
        if (!job)
            continue;
        job_hold(job);
        mutex_unlock(&meta->lock);
        (void)job_wait_until(job, deadline); /* The result is read when it is applied. */
        job_drop(job);
        mutex_lock(&meta->lock);
    }
}

const struct probe *presence_finding(struct site *site)
{
    return site->probe && job_wait_until(&site->probe->job, 0) == 0 ? site->probe : NULL;
}

unsigned presence_first_look(struct meta *meta, bool latest)
{
    ARRAY(struct pulse *) serving = {0};
    unsigned members = 0;

    FOR_EACH_SITE(site, meta)
        members += !site->settings.spare;
    unsigned needed = settings_members_needed(&meta->settings, members);

    start_probes(meta, (struct probe_order){.latest = latest});
    for (bool waiting = true; waiting;) {
        await_probes(meta, clock_now() + meta->settings.io_timeout / 4);
        waiting = false;
        serving.count = 0;
        FOR_EACH_SITE(site, meta) {
            waiting |= job_wait_until(&site->probe->job, 0) == -EINPROGRESS;
            const struct probe *probe = presence_finding(site);
            if (probe && probe->sightings.count && !site->settings.spare)
                ARRAY_PUSH(serving, backend_pulse(site->backend));
        }
        deadlines_count_on(meta->deadlines, serving.items, serving.count,
                           meta->spares_none ? SIZE_MAX : needed);
    }
    free(serving.items);
    return (unsigned)serving.count;
}

static void apply_finished(struct meta *meta, struct site *site)
{
    int error = job_wait_until(&site->probe->job, 0);

    if (error == -EINPROGRESS)
        return;
    if (!error && !site->retired)
        apply(meta, site, site->probe);
    else if (error != -EAGAIN)
        apply_failure(meta, site, error);
    if (site->last_probe)
        job_drop(&site->last_probe->job);
    site->last_probe = error ? NULL : site->probe;
    if (error)
        job_drop(&site->probe->job);
    site->probe = NULL;
}

static bool holds_its_namesake(const struct meta *meta, struct site *site)
{
    const struct member *namesake = roster_member_named(meta, site->settings.name);
    const struct probe *probe = presence_finding(site);

    for (size_t i = 0; namesake && probe && i < probe->sightings.count; i++)
        if (id_equal(&probe->sightings.items[i].member, &namesake->id))
            return true;
    return false;
}

void presence_apply_probes(struct meta *meta)
{
    /* Of two copies of a member, the one at its own path counts. */
    FOR_EACH_SITE(site, meta)
        if (holds_its_namesake(meta, site))
            apply_finished(meta, site);
    FOR_EACH_SITE(site, meta)
        if (site->probe)
            apply_finished(meta, site);
}

static void look(struct meta *meta, bool glance, int64_t deadline)
{
    start_probes(meta, (struct probe_order){.glance = glance});
    await_probes(meta, deadline);
    presence_apply_probes(meta);
}

void presence_refresh(struct meta *meta, int64_t deadline)
{
    look(meta, false, deadline);
}

void presence_glance(struct meta *meta, int64_t deadline)
{
    look(meta, true, deadline);
}
