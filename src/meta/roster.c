#include "meta/roster.h"

#include <errno.h>
#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "meta/meta.h"

static struct key site_key(const struct site *site)
{
    struct key key = key_of(KEY_SITE);

    key_add_text(&key, site->settings.name);
    return key;
}

struct site *roster_add_site(struct meta *meta, const struct backend_settings *settings)
{
    struct site *site = xcalloc(1, sizeof(*site));

    site->settings = backend_settings_copy(settings);
    site->backend = backend_open_among(meta->disk, settings->path, meta->deadlines);
    site->state_since = clock_now();
    ARRAY_PUSH(meta->roster.sites, site);
    return site;
}

struct member *roster_add_member(struct meta *meta, const struct id *id, const char *name)
{
    struct member *member = xcalloc(1, sizeof(*member));

    member->number = (uint32_t)meta->roster.members.count + 1;
    member->id = *id;
    member->name = xstrdup(name);
    member->away_since = clock_now();
    ARRAY_PUSH(meta->roster.members, member);
    return member;
}

void member_save(struct meta *meta, struct member *member)
{
    struct buffer value = {0};

    put_bytes(&value, member->id.bytes, ID_SIZE);
    put_int(&value, member->joined, 8);
    put_int(&value, member->left, 8);
    put_int(&value, member->successor, 4);
    put_int(&value, member->flags, 1);
    put_int(&value, member->checksum_errors, 8);
    put_int(&value, member->io_errors, 8);
    put_string(&value, member->name);
    meta_put_buffer(meta, key_numbered(KEY_MEMBER, member->number), &value);
    member->recorded = true;
}

static int load_member(struct meta *meta, uint64_t number, struct span value)
{
    struct reader reader = {.rest = value};

    if (!number || number > UINT16_MAX)
        return -EBADMSG;
    /* A number is skipped where a candidate never joined. */
    while (meta->roster.members.count < number)
        roster_add_member(meta, &(struct id){{0}}, "");
    struct member *member = roster_member(meta, (uint32_t)number);
    take_bytes(&reader, member->id.bytes, ID_SIZE);
    member->joined = take_int(&reader, 8);
    member->left = take_int(&reader, 8);
    member->successor = take_int(&reader, 4);
    member->flags = take_int(&reader, 1);
    member->checksum_errors = take_int(&reader, 8);
    member->io_errors = take_int(&reader, 8);
    free(member->name);
    member->name = take_string(&reader);
    member->recorded = true;
    return reader.failed || strlen(member->name) > MAX_NAME_LENGTH ? -EBADMSG : 0;
}

int roster_load(struct meta *meta)
{
    struct scan scan = scan_under(key_of(KEY_MEMBER));
    struct span mount;
    int error = 0;

    while (!error && scan_next(meta->index, &scan))
        error = load_member(meta, key_number(&scan.key, 0), scan.value);
    FOR_EACH_SITE(site, meta)
        if (!site->mount && meta_get(meta, site_key(site), &mount))
            site->mount = xmemdup(mount.data, mount.size);
    return error;
}

struct settings roster_settings(const struct meta *meta, bool with_offline)
{
    struct settings settings = settings_copy(&meta->settings);

    FOR_EACH_SITE(site, meta) {
        const struct member *namesake = roster_member_named(meta, site->settings.name);
        if (!site->retired && (with_offline || !(namesake && namesake->flags & MEMBER_OFFLINE)))
            ARRAY_PUSH(settings.backends, backend_settings_copy(&site->settings));
    }
    return settings;
}

void site_record_mount(struct meta *meta, struct site *site, const char *mount)
{
    if (site->mount && strcmp(site->mount, mount) == 0)
        return;
    replace_string(&site->mount, mount);
    meta_put(meta, site_key(site), span_of_text(mount));
}

void member_drop_backlog(struct member *member)
{
    FOR_EACH_ITEM(commit, member->backlog)
        blob_drop(*commit);
    member->backlog.count = 0;
    member->backlog_bytes = 0;
    member->following = false;
}

void roster_free(struct roster *roster)
{
    FOR_EACH_OF(struct member, member, roster->members) {
        member_drop_backlog(member);
        free(member->backlog.items);
        free(member->name);
        free(member);
    }
    FOR_EACH_OF(struct site, site, roster->sites) {
        if (site->probe)
            job_drop(&site->probe->job);
        if (site->last_probe)
            job_drop(&site->last_probe->job);
        remote_drop(site->remote);
        backend_close(site->backend);
        backend_settings_free(&site->settings);
        free(site->mount);
        free(site->seen_mount);
        free(site);
    }
    free(roster->members.items);
    free(roster->sites.items);
}

static void update_deadlines(struct meta *meta)
{
    ARRAY(struct pulse *) serving = {0};
    unsigned members = 0;

    FOR_EACH_MEMBER(member, meta) {
        members += member_is_active(member);
        /* One that is back cannot catch up while a commit waits for another, so it counts now. */
        if (member_is_active(member) && member->site &&
            (member->current || !member->faulted || !meta->writable))
            ARRAY_PUSH(serving, backend_pulse(member->site->backend));
    }
    unsigned needed = settings_members_needed(&meta->settings, members);
    /* Once an epoch is open, half of the members are a quorum. */
    if (meta->writable && 2 * (needed - 1) == members &&
        needed + meta->settings.code.tolerance > members)
        needed--;
    deadlines_count_on(meta->deadlines, serving.items, serving.count,
                       meta->spares_none ? SIZE_MAX : needed);
    free(serving.items);
}

void roster_changed(struct meta *meta)
{
    update_deadlines(meta);
    meta->roster.generation++;
    cond_broadcast(&meta->news);
}

struct member *roster_member(const struct meta *meta, uint32_t number)
{
    bool known = number >= 1 && number <= meta->roster.members.count;

    return known ? meta->roster.members.items[number - 1] : NULL;
}

struct member *roster_find(const struct meta *meta, const struct id *id)
{
    FOR_EACH_MEMBER(member, meta)
        if (id_equal(&member->id, id))
            return member;
    return NULL;
}

struct site *roster_site_named(const struct meta *meta, const char *name)
{
    FOR_EACH_SITE(site, meta)
        if (!site->retired && strcmp(site->settings.name, name) == 0)
            return site;
    return NULL;
}

struct member *roster_member_named(const struct meta *meta, const char *name)
{
    FOR_EACH_MEMBER(member, meta)
        if (member->recorded && !member->left && strcmp(member->name, name) == 0)
            return member;
    return NULL;
}

struct member *roster_member_at(const struct meta *meta, const struct site *site)
{
    FOR_EACH_MEMBER(member, meta)
        if (member->recorded && !member->left && member->site == site)
            return member;
    return NULL;
}

bool roster_has_quorum(const struct meta *meta, uint64_t commit, enum quorum quorum,
                       bool (*votes)(const struct member *member))
{
    /* Where the membership changes, the old members must agree as well (invariant 9). */
    for (uint64_t at = MAX(commit, 2) - 1; at <= commit; at++) {
        unsigned voters = 0, ayes = 0;
        FOR_EACH_MEMBER(member, meta)
            if (member->joined && member->joined <= at && (!member->left || at < member->left)) {
                voters++;
                ayes += votes(member);
            }
        if (!ayes || 2 * ayes < voters + (quorum == QUORUM_MAJORITY))
            return false;
    }
    return true;
}

bool member_is_active(const struct member *member)
{
    return member->joined && !member->left;
}

bool member_is_spare(const struct member *member)
{
    return member->recorded && !member->joined && !member->left;
}

bool member_is_current(const struct member *member)
{
    return member->current;
}

#define ROOM_FOR_NEW_FILES (64 * KIB)

uint64_t site_device(const struct site *site)
{
    return site->shared_device ? site->shared_device : site->space.device;
}

bool roster_has_own_disks(const struct meta *meta)
{
    FOR_EACH_MEMBER(member, meta) {
        if (!member->current)
            continue;
        if (member->site->space.may_share)
            return false;
        FOR_EACH_MEMBER(other, meta)
            if (other != member && other->current &&
                site_device(other->site) == site_device(member->site))
                return false;
    }
    return true;
}

bool member_can_start_files(const struct member *member)
{
    const struct disk_space *space = member->site ? &member->site->space : NULL;

    if (!space || !space->total)
        return true;
    return space->available + member->reserve.bytes >= ROOM_FOR_NEW_FILES &&
           (!space->total_files || space->available_files + member->reserve.files >= 2);
}

unsigned roster_count_staying(const struct meta *meta)
{
    unsigned count = 0;

    FOR_EACH_MEMBER(member, meta)
        count += member_is_active(member) && !(member->flags & MEMBER_LEAVING);
    return count;
}

bool member_is_awaited(const struct member *member)
{
    return member->awaited_until && !member->left && !(member->flags & MEMBER_OFFLINE) &&
           clock_now() < member->awaited_until;
}

bool roster_awaits_any(const struct meta *meta)
{
    FOR_EACH_MEMBER(member, meta)
        if (member_is_awaited(member))
            return true;
    return false;
}

bool member_can_be_cleaned(const struct meta *meta, const struct member *member)
{
    return meta->writable && member->site && member->claimed && !member->faulted && !member->left;
}

struct target member_target(const struct member *member)
{
    return (struct target){member->site ? member->site->backend : NULL, member->id};
}

const struct backend_settings *member_settings(const struct meta *meta, const struct member *member)
{
    static const struct backend_settings defaults = {.weight = 1};
    const struct site *home = roster_site_named(meta, member->name);

    return home ? &home->settings : &defaults;
}

struct site *member_home(const struct meta *meta, const struct member *member)
{
    if (member->site)
        return member->site;
    for (size_t moves = 0; moves < meta->roster.sites.count; moves++) {
        struct site *site = roster_site_named(meta, member->name);
        member = site ? roster_member_at(meta, site) : NULL;
        if (!member)
            return site;
    }
    return NULL;
}
