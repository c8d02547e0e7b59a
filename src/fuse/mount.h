/* A filesystem, served to the kernel. This folder is the only user of libfuse. */
#pragma once

#include "base/digest.h"
#include "base/log.h"
#include "fs/state.h"
#include "pool/follow.h"

#define MOUNT_TYPE "fuse.galloper"

/* What a follower does after a read has failed. Returns whether to read again. */
struct following {
    bool (*catch_up)(void *context, struct reread *reread);
    void *context;
};

struct mount_options {
    bool read_only, degraded, takeover, remount, follow;
    struct id name; /* Of the daemon's sockets. The daemon sets these two. */
    struct following following;
    /* MS_RDONLY and its kin, where an option turned them on or off. */
    unsigned long flags_set, flags_cleared;
    bool names_atime, names_sharing;
    bool shared;  /* With other users. The default for root. */
    bool trusted; /* Set-user-id files and devices work, unless an option says otherwise. */
    enum atime_rule atime_rule;
    struct buffer for_libfuse; /* Each option with a comma before it. */
};

/* Adds comma-separated options. `sloppy` skips unknown ones. Free for_libfuse at the end. */
int mount_options_parse(struct mount_options *options, const char *text, bool sloppy,
                        struct why *why);

struct mount;

/* Returns once the kernel has been answered for the first time. `source` is shown by mount(8). */
int mount_begin(struct fs *fs, const char *source, const char *mountpoint,
                const struct mount_options *options, struct mount **mount, struct why *why);

/* Returns after an unmount or a signal, with every request answered and the mount gone. */
int mount_serve(struct mount *mount);

/* Unmounts one that will not be served after all. */
void mount_end(struct mount *mount);

/* The rest of these are thread-safe. */

/* Goes on with a newer reading of the pool, as fs_reload does. The old one is then unused. */
int mount_replace_fs(struct mount *mount, struct fs *fresh);
/* Has the kernel drop those, and frees them. Not with the pool's lock. A follower does not wait. */
void mount_forget(struct mount *mount, stale_list stale);
/* Has the kernel look up a name in the root again. Not with the pool's lock. */
void mount_forget_name(struct mount *mount, const char *name);
/* Takes over what a remount says of `sync` and of access times. */
void mount_adjust(struct mount *mount, const struct mount_options *options);
/* For a mount that began read-only. It needs root's rights. */
int mount_make_writable(struct mount *mount, const char *mountpoint);

/* Whether the kernel is still connected: false as soon as umount(2) has returned. */
bool mount_is_live(struct mount *mount);

/* Signals are caught until this is called, so that none cuts the last commit short. */
void mount_free(struct mount *mount);
