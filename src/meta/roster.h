/*
 * Who is in the pool, and where they are. A site is a directory that the config names. A member is
 * a label, known by its id, and is found at whichever site holds it.
 *
 * All of it is guarded by the meta lock. Sites and members are freed only when the pool closes, so
 * pointers to them stay good across a wait; the lists may grow meanwhile.
 */
#pragma once

#include "backend/probe.h"
#include "backend/remote.h"
#include "base/blob.h"
#include "meta/history.h"
#include "meta/settings.h"

struct meta;

enum site_state {
    SITE_UNMOUNTED, /* The mount that held it is gone. Never written to. */
    SITE_DELETED,
    SITE_BLANK,
    SITE_IN_USE,
    SITE_FAULTED,
    SITE_FOREIGN,
};

struct site {
    struct backend_settings settings;
    struct backend *backend;
    struct remote *remote; /* Its helper, once one is needed. */
    bool retired;          /* No longer in the config. */
    char *mount;           /* The recorded mount point; NULL if there is none. */

    enum site_state state;
    int64_t state_since;
    char *seen_mount;         /* The one that held it at the last probe. */
    struct why note;          /* What is wrong with it, if it is faulted or foreign. */
    struct id unjoined;       /* A label of this pool that never became a member, or zero. */
    struct member *candidate; /* The last one that was prepared here. */
    struct disk_space space;
    int64_t space_at;
    uint64_t unsettled_bytes; /* Written, and perhaps not counted in `space` yet. */
    uint64_t shared_device; /* Unless 0, what it was found to share: see backend/shared_space.h. */
    bool sharing_is_known;
    struct probe *probe;      /* In flight. */
    struct probe *last_probe; /* If that finished well. */
    bool is_doubted;          /* The next probe must read it, whatever its marks say. */
};

enum member_flag {
    MEMBER_LEAVING = 1, /* Its shards are being moved elsewhere. */
    MEMBER_OFFLINE = 2, /* Released for maintenance. */
};

struct member {
    /* Its record. It votes on the commits from `joined` to just before `left`; 0 is not yet. */
    uint32_t number; /* From 1. */
    struct id id;
    uint64_t joined, left;
    uint32_t successor;
    unsigned flags;
    uint64_t checksum_errors, io_errors;
    char *name;
    bool recorded, renamed;

    struct site *site; /* Where its label is; NULL if nowhere. Its shards can then be read. */
    bool current;      /* Its journal is whole, and it gets every commit. It can be written. */
    bool faulted;
    bool husk;                 /* Its label and journal are gone, but its directory is not. */
    enum copy_grade grade;     /* Of its journal, at the mount. */
    bool holds_head;           /* At the mount, it had the last commit. */
    bool diverged;             /* It has commits of another history than the one that was chosen. */
    bool has_journal;          /* At the mount, it had commits, and so a vote. */
    bool claimed;              /* It has had this epoch's owner note. */
    bool lacks_note;           /* A probe did not find that, so there may be a successor. */
    bool needs_inventory;      /* Its shard files may not be those that the records list. */
    bool inventory_incomplete; /* It may have strays that could not be deleted yet. */
    int64_t inventory_again_at;
    int64_t rotten_since; /* Its label; 0 if that is sound. */
    bool has_other_keys;  /* Its label has not the pool's keyring. */
    int64_t attached_at;
    int64_t away_since; /* When it was last current. */
    int64_t retry_at, back_off;
    int64_t
        awaited_until; /* It was given up on as slow. Till then, nothing of it counts as lost. */
    unsigned incoming; /* Shards on their way to it, whose record is not saved yet. */
    struct reserve reserve;
    int64_t tend_reserve_at;
    double credit;          /* For placement: see struct candidate. */
    double room_if_emptied; /* For shards, when none was last being written or deleted. */

    struct journal_name log; /* Being appended to, if log_size > 0. */
    uint64_t log_size;
    uint64_t log_padded;          /* Its file has zeros from log_size up to here. */
    bool log_is_inherited;        /* From an earlier epoch, so it is there even if log_size is 0. */
    bool following;               /* It is catching up, and later commits wait in... */
    ARRAY(struct blob *) backlog; /* ...here. */
    size_t backlog_bytes;
};

struct roster {
    ARRAY(struct site *) sites;
    ARRAY(struct member *) members; /* By number, less one. */
    uint64_t generation;            /* Rises when any of the above changes state. */
};

/* Safe across waits. */
#define FOR_EACH_OF(type, item, list)                                                              \
    for (size_t item##_at = 0; item##_at < (list).count; item##_at++)                              \
        for (type *item = (list).items[item##_at]; item; (item) = NULL)
#define FOR_EACH_MEMBER(item, meta) FOR_EACH_OF(struct member, item, (meta)->roster.members)
#define FOR_EACH_SITE(item, meta) FOR_EACH_OF(struct site, item, (meta)->roster.sites)

struct site *roster_add_site(struct meta *meta, const struct backend_settings *settings);
/* A member that is not recorded yet, and has not joined. */
struct member *roster_add_member(struct meta *meta, const struct id *id, const char *name);
/* Reads the members and the recorded mounts from the index. A follower does so again and again. */
int roster_load(struct meta *meta);
void roster_free(struct roster *roster);
/* The pool's settings, with its sites as the backends. The caller frees them. */
struct settings roster_settings(const struct meta *meta, bool with_offline);
/* Wakes upkeep, and makes whatever was derived from the roster stale. */
void roster_changed(struct meta *meta);

struct member *roster_member(const struct meta *meta, uint32_t number); /* NULL if unknown. */
struct member *roster_find(const struct meta *meta, const struct id *id);
struct site *roster_site_named(const struct meta *meta, const char *name);
/* The active or spare member of that name, or the one found at that site; NULL if none. */
struct member *roster_member_named(const struct meta *meta, const char *name);
struct member *roster_member_at(const struct meta *meta, const struct site *site);

/* Whether `votes` holds for enough of the members who vote on a commit, and on the one before. */
enum quorum {
    QUORUM_HALF,
    QUORUM_MAJORITY
};
bool roster_has_quorum(const struct meta *meta, uint64_t commit, enum quorum quorum,
                       bool (*votes)(const struct member *member));

bool member_is_active(const struct member *member);
bool member_is_spare(const struct member *member);
bool member_is_current(const struct member *member);
bool member_is_awaited(const struct member *member);
bool roster_awaits_any(const struct meta *meta);
/* Dead files may be deleted from it. That includes one that fell behind for want of space. */
bool member_can_be_cleaned(const struct meta *meta, const struct member *member);
struct target member_target(const struct member *member);
/* The config's section of the same name; defaults if there is none. */
const struct backend_settings *member_settings(const struct meta *meta,
                                               const struct member *member);
/*
 * The site where a member is, or should be: the one of its name, unless other members have moved
 * there, and then the one that they left. NULL if the config has no place for it.
 */
struct site *member_home(const struct meta *meta, const struct member *member);

/* Equal for sites that draw on the same space. */
uint64_t site_device(const struct site *site);
/* Whether each current member has a local disk to itself, so that writing to all costs what writing
 * to one does. */
bool roster_has_own_disks(const struct meta *meta);
/* Whether its disk, with its reserve, has the inodes and the bytes to begin a new log. */
bool member_can_start_files(const struct member *member);
/* The members that new segments may come to be spread over. */
unsigned roster_count_staying(const struct meta *meta);

void member_save(struct meta *meta, struct member *member);
void site_record_mount(struct meta *meta, struct site *site, const char *mount);
void member_drop_backlog(struct member *member);
