#include "support/tree.h"

#include <linux/falloc.h>

#include "fs/snapshots.h"

#define LARGEST (96 * KIB)

static const struct caller root;

struct names {
    struct fs_listing listing;
    path_list list;
    uint64_t cookie;
};

/* Only a few at a time, so that listings are resumed. */
static bool add_name(struct fs_listing *listing, const char *name, const struct fs_entry *entry,
                     uint64_t cookie)
{
    struct names *names = (struct names *)listing;

    if (names->list.count == 2)
        return false;
    if (name[0] != '.')
        ARRAY_PUSH(names->list, xstrdup(name));
    names->cookie = cookie;
    return true;
}

static uint32_t crc_of_bytes(struct fs *fs, const struct stat *status)
{
    size_t size = MAX((size_t)status->st_size, FS_TARGET_LIMIT + 1);
    uint8_t *bytes = xcalloc(size, 1);
    uint32_t holes = 0;

    if (S_ISLNK(status->st_mode))
        REQUIRE(!fs_readlink(fs, status->st_ino, (char *)bytes), "cannot read a link");
    if (S_ISREG(status->st_mode)) {
        REQUIRE(fs_read(fs, status->st_ino, NULL, 0, size, bytes) == status->st_size,
                "cannot read");
        for (int64_t at = 0; (at = fs_seek(fs, status->st_ino, (uint64_t)at, SEEK_DATA)) >= 0;) {
            holes = crc32c(holes, &at, sizeof(at));
            at = fs_seek(fs, status->st_ino, (uint64_t)at, SEEK_HOLE);
            holes = crc32c(holes, &at, sizeof(at));
        }
    }
    uint32_t crc = crc32c(holes, bytes, size);
    free(bytes);
    return crc;
}

static uint32_t crc_of_xattrs(struct fs *fs, uint64_t inode)
{
    static _Thread_local char names[256], value[FS_XATTR_VALUE_LIMIT];
    ssize_t size = fs_listxattr(fs, &root, inode, names, sizeof(names));
    uint32_t crc = crc32c(0, names, (size_t)MAX(size, 0));

    for (const char *name = names; name < names + MAX(size, 0); name += strlen(name) + 1) {
        ssize_t length = fs_getxattr(fs, inode, name, value, sizeof(value));
        REQUIRE(length >= 0, "an attribute is listed, and not there");
        crc = crc32c(crc, value, (size_t)length);
    }
    return crc;
}

static uint64_t nanoseconds(struct timespec time)
{
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static void add_node(struct rig *rig, uint64_t inode, const char *path, struct picture *picture)
{
    struct names names = {.listing.add = add_name};
    struct stat status;

    REQUIRE(!fs_getattr(rig->fs, inode, &status), "%s has no inode", path);
    struct node node = {live_number(inode),
                        status.st_mode,
                        status.st_nlink,
                        (uint64_t)status.st_size,
                        (uint64_t)status.st_blocks,
                        nanoseconds(status.st_mtim),
                        nanoseconds(status.st_ctim),
                        crc_of_bytes(rig->fs, &status),
                        crc_of_xattrs(rig->fs, inode)};
    REQUIRE(
        !map_put(&picture->nodes, span_of(path, strlen(path) + 1), xmemdup(&node, sizeof(node))),
        "%s is listed twice", path);
    for (bool more = S_ISDIR(status.st_mode); more; names.list.count = 0) {
        REQUIRE(!fs_readdir(rig->fs, inode, names.cookie, &names.listing), "cannot list %s", path);
        more = names.list.count > 0;
        FOR_EACH_ITEM(name, names.list) {
            char *below = xasprintf("%s/%s", path[1] ? path : "", *name);
            uint64_t child = rig_find(rig, inode, *name);
            REQUIRE(snapshot_of(child) == snapshot_of(inode), "%s is in another tree", below);
            add_node(rig, child, below, picture);
            free(below);
            free(*name);
        }
    }
    free(names.list.items);
}

static uint64_t root_of(struct rig *rig, const char *snapshot)
{
    return snapshot ? rig_find(rig, rig_find(rig, ROOT_INODE, DEFAULT_SNAPSHOT_DIR), snapshot)
                    : ROOT_INODE;
}

struct picture picture_take(struct rig *rig, const char *snapshot)
{
    struct picture picture = {0};

    if (root_of(rig, snapshot))
        add_node(rig, root_of(rig, snapshot), "/", &picture);
    return picture;
}

const struct node *picture_find(const struct picture *picture, const char *path)
{
    return map_get(&picture->nodes, span_of(path, strlen(path) + 1));
}

struct comparison {
    const struct picture *other;
    const char *differs;
};

static void compare_node(struct span path, void *node, void *context)
{
    struct comparison *comparison = context;
    const struct node *other = map_get(&comparison->other->nodes, path);

    if (!comparison->differs && (!other || memcmp(node, other, sizeof(*other)) != 0))
        comparison->differs = (const char *)path.data;
}

const char *picture_compare(const struct picture *a, const struct picture *b)
{
    struct comparison comparison = {b, NULL};

    map_each(&a->nodes, compare_node, &comparison);
    comparison.other = a;
    map_each(&b->nodes, compare_node, &comparison);
    return comparison.differs;
}

void picture_require(struct rig *rig, const char *snapshot, const struct picture *expected)
{
    struct picture found = picture_take(rig, snapshot);
    const char *path = picture_compare(expected, &found);

    REQUIRE(!path, "%s differs in %s", path, snapshot ? snapshot : "the live tree");
    picture_free(&found);
}

void picture_free(struct picture *picture)
{
    map_clear(&picture->nodes, free);
}

struct spot {
    uint64_t directory, inode;
    char name[2];
};

static struct spot some_spot(struct rig *rig, struct random *random, uint64_t top)
{
    struct spot spot = {.inode = top};
    struct stat status;

    do {
        spot.directory = spot.inode;
        spot.name[0] = (char)('a' + random_below(random, 5));
        spot.inode = rig_find(rig, spot.directory, spot.name);
    } while (spot.inode && !fs_getattr(rig->fs, spot.inode, &status) && S_ISDIR(status.st_mode) &&
             random_below(random, 3));
    return spot;
}

static void change_names(struct rig *rig, struct random *random, struct spot spot,
                         struct spot other)
{
    static const mode_t types[] = {S_IFREG, S_IFREG, S_IFREG, S_IFDIR, S_IFDIR, S_IFLNK};
    uint64_t kind = random_below(random, 6);
    struct fs_entry entry = {0};

    if (!spot.inode && kind == 0)
        fs_link(rig->fs, other.inode, spot.directory, spot.name, &entry);
    else if (!spot.inode)
        fs_make(rig->fs, &root, spot.directory, spot.name,
                &(struct fs_new){.mode = types[random_below(random, COUNT_OF(types))] | 0755,
                                 .target = other.name},
                &entry);
    else if (kind < 3)
        fs_rename(rig->fs, &root, spot.directory, spot.name, other.directory, other.name,
                  kind ? 0 : RENAME_EXCHANGE);
    else if (fs_unlink(rig->fs, spot.directory, spot.name))
        fs_rmdir(rig->fs, spot.directory, spot.name);
    fs_forget(rig->fs, entry.attributes.st_ino, 1);
}

void tree_change(struct rig *rig, struct random *random, const char *snapshot)
{
    struct spot spot = some_spot(rig, random, ROOT_INODE),
                other = some_spot(rig, random, ROOT_INODE);
    uint64_t kind = spot.inode ? random_below(random, 16) : 0, seed = random_next(random);
    size_t length = 1 + random_below(random, random_below(random, 3) ? 3000 : LARGEST / 2);
    uint64_t offset = random_below(random, LARGEST - length);
    char xattr[] = {'u', 's', 'e', 'r', '.', other.name[0], '\0'};
    uint8_t *bytes = seeded_bytes(seed, length);

    if (kind < 3)
        change_names(rig, random, spot, other);
    else if (kind == 3)
        fs_setattr(rig->fs, spot.inode, FS_SET_SIZE, &(struct stat){.st_size = (off_t)offset});
    else if (kind == 4)
        fs_fallocate(rig->fs, spot.inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
                     length);
    else if (kind == 5)
        fs_setattr(rig->fs, spot.inode, FS_SET_MODE,
                   &(struct stat){.st_mode = (mode_t)seed & 0777});
    else if (kind == 6)
        fs_setxattr(rig->fs, &root, spot.inode, xattr, span_of(bytes, MIN(length, 9)), 0);
    else if (kind == 7)
        fs_removexattr(rig->fs, spot.inode, xattr);
    else if (kind < 10)
        fs_copy_range(rig->fs,
                      some_spot(rig, random, root_of(rig, kind == 8 ? snapshot : NULL)).inode,
                      seed % (LARGEST / 2), spot.inode, offset, length);
    else
        fs_write(rig->fs, spot.inode, offset, span_of(bytes, length));
    free(bytes);
}
