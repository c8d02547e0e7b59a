#include "hollow_disk.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "backend/label.h"
#include "base/text.h"
#include "store/records/shard.h"

#define DISK_BYTES (UINT64_C(32) << 40)
/* The descriptor of a hollow file is this, plus its segment and its shard. */
#define HOLLOW (1 << 30)
#define SHARD_BITS 4

static struct hollow_pool *hollow;
static struct disk real;

struct segment hollow_segment(const struct hollow_pool *pool, uint64_t id)
{
    struct segment segment = pool->like;

    segment.id = id;
    segment.sealing = (struct sealing){.segment = id, .epoch = 1};
    store_be(segment.sealing.id.bytes, id, 8);
    return segment;
}

struct blob *hollow_tail(const struct segment *segment, unsigned shard, struct digest *digest)
{
    static uint8_t zeros[SEGMENT_LIMIT];
    struct shard_body body = {.parts = {span_of(zeros, segment_shard_size(segment))}};

    return shard_make_tail(segment, shard, &body, digest);
}

static const char *under_shards(const char *path)
{
    const char *found = strstr(path, "/" SHARDS_DIRECTORY "/");

    return found ? found + strlen("/" SHARDS_DIRECTORY "/") : NULL;
}

static int hollow_open(struct disk *disk, const char *path, enum disk_mode mode)
{
    struct sealing sealing;
    unsigned shard;

    if (!under_shards(path))
        return real.open(disk, path, mode);
    return shard_name_parse(strrchr(path, '/') + 1, &sealing, &shard)
               ? HOLLOW | (int)(sealing.segment << SHARD_BITS | shard)
               : -ENOENT;
}

static int hollow_close(struct disk *disk, int file)
{
    return file & HOLLOW ? 0 : real.close(disk, file);
}

static ssize_t hollow_read(struct disk *disk, int file, void *data, size_t size, uint64_t offset)
{
    if (!(file & HOLLOW))
        return real.read(disk, file, data, size, offset);
    struct segment segment = hollow_segment(hollow, (uint64_t)(file - HOLLOW) >> SHARD_BITS);
    uint64_t body = segment_shard_size(&segment);
    if (offset < body) {
        memset(data, 0, MIN(size, body - offset));
        return (ssize_t)MIN(size, body - offset);
    }
    struct blob *tail =
        hollow_tail(&segment, (unsigned)file % (1 << SHARD_BITS), &(struct digest){0});
    size_t from = MIN(offset - body, tail->size), count = MIN(size, tail->size - from);
    memcpy(data, tail->data + from, count);
    blob_drop(tail);
    return (ssize_t)count;
}

static ssize_t hollow_write(struct disk *disk, int file, const void *data, size_t size,
                            uint64_t offset)
{
    return file & HOLLOW ? (ssize_t)size : real.write(disk, file, data, size, offset);
}

static int hollow_sync(struct disk *disk, int file)
{
    return file & HOLLOW ? 0 : real.sync(disk, file);
}

static int hollow_rename(struct disk *disk, const char *from, const char *to)
{
    return under_shards(from) ? 0 : real.rename(disk, from, to);
}

static int hollow_sync_directory(struct disk *disk, const char *path)
{
    return under_shards(path) ? 0 : real.sync_directory(disk, path);
}

static void list_shards(unsigned shard, uint64_t directory, disk_listing *listing)
{
    for (uint64_t id = 1; id <= hollow->segments; id++) {
        if (shard_directory_of(id) != directory)
            continue;
        struct segment segment = hollow_segment(hollow, id);
        struct shard_path path = shard_path_of(&segment.sealing, shard);
        ARRAY_PUSH(*listing, (struct disk_entry){.name = xstrdup(strrchr(path.text, '/') + 1)});
    }
}

static int hollow_list(struct disk *disk, const char *path, disk_listing *listing)
{
    const char *wiped = hollow->wiped;
    uint64_t directory;

    if (!under_shards(path) || !hex_parse(under_shards(path), 2, &directory))
        return real.list(disk, path, listing);
    for (unsigned shard = 0; shard < hollow->like.code->shards; shard++) {
        const char *backend = hollow->settings->backends.items[hollow->backend_of[shard]].path;
        if (backend != wiped && path_is_within(path, backend))
            list_shards(shard, directory, listing);
    }
    return 0;
}

static int hollow_space(struct disk *disk, const char *path, struct disk_space *space)
{
    for (size_t i = 0; i < hollow->settings->backends.count; i++)
        if (path_is_within(path, hollow->settings->backends.items[i].path)) {
            *space = (struct disk_space){
                .device = i + 1, .total = DISK_BYTES, .available = DISK_BYTES / 4};
            return 0;
        }
    return real.space(disk, path, space);
}

struct disk *hollow_disk(struct hollow_pool *pool)
{
    static struct disk disk;

    hollow = pool;
    disk = real = *disk_system();
    disk.open = hollow_open;
    disk.close = hollow_close;
    disk.read = hollow_read;
    disk.write = hollow_write;
    disk.push = NULL;
    disk.sync = hollow_sync;
    disk.rename = hollow_rename;
    disk.sync_directory = hollow_sync_directory;
    disk.list = hollow_list;
    disk.space = hollow_space;
    return &disk;
}
