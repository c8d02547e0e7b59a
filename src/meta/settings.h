/* What a config file says about a pool. Durations are nanoseconds. */
#pragma once

#include <limits.h>

#include "base/alloc.h"
#include "base/digest.h"
#include "code/spec.h"

#define MAX_BACKENDS 200
#define MAX_NAME_LENGTH 48

struct backend_settings {
    char *name; /* With a leading slash, a stand-in that no member takes on. */
    char *path; /* Absolute. */
    double weight;
    bool spare;
    char *domain, *shell, *remote_path; /* Each may be NULL. */
};

#define MOST_COMPRESSION 19
#define MOST_SNAPSHOTS 20000
#define MOST_KEEP_RULES 8
#define DEFAULT_SNAPSHOT_DIR ".snapshots"

/* `snapshots = ...`, shortest period first. Periods are of UTC. */
struct schedule {
    struct keep_rule {
        uint32_t seconds; /* Of a period; only about, if it is in months. */
        unsigned months;
        unsigned count;
    } rules[MOST_KEEP_RULES];
    unsigned count;
};

struct settings {
    struct id pool;
    struct code_spec code; /* No family if the config names none. With `auto`, the widest. */
    bool automatic;        /* `code = auto`: each segment gets a default code of its own width. */
    unsigned survive;      /* With that, their tolerance; 0 if the config does not say. */
    int64_t rebuild_after, io_timeout, wake_timeout;
    int64_t scrub_every;  /* 0 is never. */
    uint64_t repair_rate; /* Bytes a second; 0 is no limit. */
    char *on_event, *index_dir, *key_file;
    unsigned compression; /* zstd's level for new data; 0 is none. */
    bool encrypted;       /* So backends cannot pass off a pool that is not. */
    struct schedule snapshots;
    char snapshot_dir[NAME_MAX + 1]; /* "" hides them. */
    bool publish_shell;              /* To users who may not read the config. */
    ARRAY(struct backend_settings) backends;
};

struct settings settings_default(void);
struct settings settings_copy(const struct settings *settings);
void settings_free(struct settings *settings);

struct backend_settings backend_settings_copy(const struct backend_settings *backend);
void backend_settings_free(struct backend_settings *backend);

/* With `auto`, sets the code for so many members. */
void settings_follow_members(struct settings *settings, unsigned members);
bool settings_expect_key(const struct settings *settings);
/* The code as a config names it. */
struct spec_text settings_code_name(const struct settings *settings);

/* How long to wait for a backend that nothing can stand in for. */
int64_t settings_longest_wait(const struct settings *settings);
/* How many of so many members it takes to mount for writing, and to decode every segment. */
unsigned settings_members_needed(const struct settings *settings, unsigned members);

/* Backends that are not spares. */
unsigned settings_member_count(const struct settings *settings);
