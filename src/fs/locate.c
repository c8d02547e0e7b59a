#include "fs/locate.h"

#include <stdio.h>
#include <string.h>

#include "fs/extent.h"
#include "store/write.h"

void location_set_server(struct location *location, const struct backend_settings *backend)
{
    bool remote = backend && backend->shell;

    memcpy(location->remote_path, location->path, PATH_MAX);
    if (remote && backend->remote_path)
        snprintf(location->remote_path, PATH_MAX, "%s", backend->remote_path);
    snprintf(location->shell, PATH_MAX, "%s", remote ? backend->shell : "");
}

/* How much of the extent's start is stored as it is; or with `as_it_is` false, is not. */
static uint32_t run_of_frames(const struct segment *segment, const struct extent *extent,
                              bool as_it_is)
{
    uint32_t at = extent->offset, end = extent->offset + extent->length;

    while (at < end) {
        struct frame frame = segment_frame_at(segment, at);
        if ((frame.packed_length == frame.length && !segment->is_encrypted) != as_it_is)
            break;
        at = frame.offset + frame.length;
    }
    return MIN(at, end) - extent->offset;
}

static void describe_extent(struct fs *fs, const struct extent *extent, struct location *location)
{
    struct segment segment;

    location->kind = LOCATION_DECODE;
    location->length = extent->length;
    if (!segment_get(fs->store, extent->segment, &segment) ||
        extent->offset + extent->length > segment.length)
        return;
    location->length = run_of_frames(&segment, extent, false);
    if (location->length)
        return;
    struct plain_run run = segment_locate(&segment, segment_packed_offset(&segment, extent->offset),
                                          run_of_frames(&segment, extent, true));
    const struct member *member = roster_member(fs->meta, segment.places[run.shard].member);
    location->length = run.length;
    if (!member->site || segment.places[run.shard].state != SHARD_PRESENT)
        return;
    const struct backend_settings *backend = &member->site->settings;
    location->kind = LOCATION_PLAIN;
    location->shard_offset = run.offset;
    location->member = member->id;
    location->shard = shard_ref_of(&segment, run.shard);
    snprintf(location->name, sizeof(location->name), "%s", member->name);
    snprintf(location->path, PATH_MAX, "%s", backend->path);
    location_set_server(location, fs->meta->settings.publish_shell ? backend : NULL);
}

int fs_locate(struct fs *fs, uint64_t number, struct location *location)
{
    uint64_t offset = location->offset;
    struct extent extent;
    struct inode inode;

    *location = (struct location){.offset = offset};
    fs_lock(fs);
    /* If they cannot be sealed now, they are reported as needing the mount. */
    if (extent_find_within(fs, number, offset, extent_horizon(fs, number, offset, FS_SIZE_LIMIT),
                           &extent) &&
        unsealed_find(fs->store, extent.segment) && store_writable(fs->store) == 0)
        (void)store_seal_all(fs->store);
    int error = inode_get_file(fs, number, &inode);
    if (error || offset >= inode.size)
        return (int)fs_unlock(fs, error);
    uint64_t horizon = extent_horizon(fs, number, offset, inode.size);
    bool found = extent_find_within(fs, number, offset, horizon, &extent);
    if (found && extent.start == offset) {
        describe_extent(fs, &extent, location);
    } else {
        location->kind = LOCATION_HOLE;
        location->length = (found ? extent.start : horizon) - offset;
    }
    return (int)fs_unlock(fs, 0);
}
