/* What the handlers share. Each unpacks its request, calls the filesystem, and replies once. */
#pragma once

#define FUSE_USE_VERSION 312

#include <fuse_lowlevel.h>

#include "fuse/mount.h"

/* Every change passes through the kernel, so what it caches never goes stale. */
#define CACHE_SECONDS 86400.0
/* But not in a follower. The kernel is told of each, and this is for a reply that overtakes that.
 */
#define FOLLOWERS_CACHE_SECONDS 1.0

struct handle {
    struct fs_reader reader;
    bool readable;
    bool synchronous; /* O_SYNC or O_DSYNC. */
    LIST_ENTRY(handle) link;
};

struct mount {
    pthread_rwlock_t gate; /* Shut while `fs` is replaced. */
    struct fs *fs;
    struct fuse_session *session;
    atomic_bool sync, dirsync; /* The mount options. */
    bool clears_set_ids;       /* The kernel leaves that to us. */
    char *mountpoint;
    struct id name;
    double cache_seconds;
    struct following following;
    struct notifier *notifier; /* A follower's. */
    dev_t kernel_device;
    _Atomic uint64_t writebacks_begun, writebacks_done; /* Writes of pages that were mapped. */
    /* Held while the kernel is told something, which may wait for requests to be served. */
    pthread_mutex_t notifying;

    pthread_mutex_t lock;
    int device;                  /* lock. The session's descriptor, until it is closed. */
    LIST_HEAD(, handle) handles; /* lock. An unmount drops releases that are still queued. */
};

struct fs *fs_of(fuse_req_t request);
struct caller caller_of(fuse_req_t request);
/* In a snapshot, it takes away set-id bits: an old program with a flaw must not keep its rights. */
struct fuse_entry_param entry_for_kernel(fuse_req_t request, const struct fs_entry *entry);

/*
 * The kernel follows only a write with an fsync, whatever the mount or the open file ask for. These
 * take the result of another change, and return it once the change is as durable as they ask.
 * `info` may be NULL.
 */
int64_t settle_names(fuse_req_t request, int64_t result);
int64_t settle_file(fuse_req_t request, const struct fuse_file_info *info, int64_t result);
/* Waits for the requests under way on those inodes, so the gate must be open. */
void tell_kernel(struct mount *mount, const stale_list *stale);

/* Answers the kernel's first request. */
int handshake(struct mount *mount);

/* Comes before each request's handler, on its thread. The other two are about that request. */
void set_ids_note_request(const struct mount *mount, const struct fuse_buf *request);
bool set_ids_may_be_lost(void);
/* fs_drop_set_ids, for its caller. */
int drop_set_ids(fuse_req_t request, fuse_ino_t inode);

struct handle *handle_of(const struct fuse_file_info *info);
void handle_open(fuse_req_t request, struct fuse_file_info *info);
void handle_close(struct mount *mount, fuse_ino_t inode, const struct fuse_file_info *info);

void add_name_handlers(struct fuse_lowlevel_ops *handlers);
void add_file_handlers(struct fuse_lowlevel_ops *handlers);
void add_attribute_handlers(struct fuse_lowlevel_ops *handlers);
void add_query_handlers(struct fuse_lowlevel_ops *handlers);
