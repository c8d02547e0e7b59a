/* Every name leads to an inode, every inode can be reached from the root, and the counts agree. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "check/tree.h"
#include "fs/entry.h"

#define LOST_AND_FOUND "lost+found"

/* What the entries say about one inode. It is kept in the index, which need not fit in memory. */
struct tally {
    uint64_t names, subdirectories;
    uint64_t directory; /* That holds its first name. */
    uint64_t reached;   /* The walk that found it connected, or is trying to. */
};

static struct tally tally_get(struct fs *fs, uint64_t inode)
{
    struct tally tally = {0};
    struct span value;

    if (meta_get(fs->meta, key_numbered(KEY_TALLY, inode), &value))
        memcpy(&tally, value.data, sizeof(tally));
    return tally;
}

static void tally_put(struct fs *fs, uint64_t inode, struct tally tally)
{
    meta_put(fs->meta, key_numbered(KEY_TALLY, inode), KEY_OF(tally));
}

static void count_name(struct fs *fs, uint64_t directory, const struct inode *inode, int change)
{
    struct tally tally = tally_get(fs, inode->number);

    tally.names += (uint64_t)change;
    tally.directory = directory;
    tally_put(fs, inode->number, tally);
    if (S_ISDIR(inode->mode)) {
        tally = tally_get(fs, directory);
        tally.subdirectories += (uint64_t)change;
        tally_put(fs, directory, tally);
    }
}

static bool cookie_is_good(struct fs *fs, const struct inode *directory, const char *name,
                           uint64_t cookie)
{
    struct span listed;

    return cookie >= FIRST_COOKIE && cookie < directory->next_cookie &&
           meta_get(fs->meta, key_pair(KEY_COOKIE, directory->number, cookie), &listed) &&
           span_equal(span_of(listed.data + 9, listed.size - 9), span_of_text(name));
}

static void check_entry(struct fs *fs, const struct scan *scan, struct report *report)
{
    uint64_t number = key_number(&scan->key, 0);
    char name[FS_NAME_LIMIT + 1];
    struct inode directory, inode;
    struct entry entry;

    if (!entry_decode(scan->value, &entry) || !key_name(&scan->key, name, sizeof(name)) ||
        entry_check_name(name) || inode_get(fs, number, &directory)) {
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "an entry of directory %" PRIu64,
                   number);
        meta_delete(fs->meta, scan->key);
        return;
    }
    bool dangling = inode_get(fs, entry.inode, &inode) != 0;
    if (dangling || (S_ISDIR(inode.mode) &&
                     (inode.number == ROOT_INODE || tally_get(fs, inode.number).names))) {
        report_add(report, dangling ? PROBLEM_ENTRY_DANGLING : PROBLEM_DIRECTORY_LINKED_TWICE, NULL,
                   "'%s' in directory %" PRIu64, name, number);
        meta_delete(fs->meta, scan->key);
        return;
    }
    if (entry.type != (inode.mode & S_IFMT) ||
        !cookie_is_good(fs, &directory, name, entry.cookie)) {
        struct scan last = scan_from(key_pair(KEY_COOKIE, number, INT64_MAX), 9);
        report_add(report, PROBLEM_ENTRY_WRONG, NULL, "'%s' in directory %" PRIu64, name, number);
        if (scan_floor(fs->meta->index, &last))
            directory.next_cookie = MAX(directory.next_cookie, key_number(&last.key, 1) + 1);
        directory.next_cookie = MAX(directory.next_cookie, FIRST_COOKIE);
        entry_add(fs, &directory, name, &inode);
        inode_save(fs, &directory);
    }
    count_name(fs, number, &inode, 1);
}

static void link_into(struct fs *fs, struct inode *directory, const char *wished,
                      const struct inode *inode)
{
    char name[FS_NAME_LIMIT + 1];
    struct entry taken;

    snprintf(name, sizeof(name), "%s", wished);
    for (unsigned n = 2; entry_get(fs, directory->number, name, &taken); n++)
        snprintf(name, sizeof(name), "%s.%u", wished, n);
    entry_add(fs, directory, name, inode);
    directory->links += S_ISDIR(inode->mode);
    inode_save(fs, directory);
    count_name(fs, directory->number, inode, 1);
}

static void adopt(struct fs *fs, struct inode *orphan, uint64_t *refuge, struct report *report)
{
    struct inode root, directory;
    struct entry entry;
    char name[32];

    report_add(report, PROBLEM_ORPHAN, NULL, "inode %" PRIu64, orphan->number);
    if (!*refuge && entry_get(fs, ROOT_INODE, LOST_AND_FOUND, &entry) && S_ISDIR(entry.type))
        *refuge = entry.inode;
    if (inode_get(fs, *refuge, &directory) && inode_get(fs, ROOT_INODE, &root) == 0) {
        directory = inode_new(fs, S_IFDIR | 0700);
        directory.uid = root.uid;
        directory.gid = root.gid;
        directory.parent = ROOT_INODE;
        link_into(fs, &root, LOST_AND_FOUND, &directory);
        *refuge = directory.number;
    }
    snprintf(name, sizeof(name), "#%" PRIu64, orphan->number);
    link_into(fs, &directory, name, orphan);
    orphan->parent = directory.number;
    inode_save(fs, orphan);
}

static void remove_name_of(struct fs *fs, const struct inode *inode, uint64_t directory)
{
    struct scan scan = scan_under(key_numbered(KEY_ENTRY, directory));
    struct entry entry;

    while (scan_next(fs->meta->index, &scan))
        if (entry_decode(scan.value, &entry) && entry.inode == inode->number)
            meta_delete(fs->meta, scan.key);
    count_name(fs, directory, inode, -1);
}

/* Climbs from a directory. Returns one that it meets twice, or 0 if the climb has an end. */
static uint64_t find_loop(struct fs *fs, uint64_t start)
{
    for (uint64_t at = start;;) {
        struct tally tally = tally_get(fs, at);
        if (tally.reached || !tally.names)
            return tally.reached == start ? at : 0;
        tally.reached = start;
        tally_put(fs, at, tally);
        at = tally.directory;
    }
}

static bool is_pending_deletion(struct fs *fs, const struct inode *inode)
{
    struct scan entries = scan_under(key_numbered(KEY_ENTRY, inode->number));

    return inode->links == 0 && !tally_get(fs, inode->number).names &&
           !scan_next(fs->meta->index, &entries);
}

static void connect_all(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_INODE));
    struct inode inode;
    uint64_t refuge = 0;

    while (scan_next(fs->meta->index, &scan)) {
        if (!inode_decode(key_number(&scan.key, 0), scan.value, &inode) ||
            inode.number == ROOT_INODE)
            continue;
        uint64_t looped = S_ISDIR(inode.mode) ? find_loop(fs, inode.number) : 0;
        if (looped && inode_get(fs, looped, &inode) == 0)
            remove_name_of(fs, &inode, tally_get(fs, looped).directory);
        if (!tally_get(fs, inode.number).names && !is_pending_deletion(fs, &inode))
            adopt(fs, &inode, &refuge, report);
    }
}

static void check_inode(struct fs *fs, struct inode inode, struct report *report)
{
    struct tally tally = tally_get(fs, inode.number);
    uint64_t links = S_ISDIR(inode.mode) ? 2 + tally.subdirectories : tally.names;
    uint64_t parent = inode.number == ROOT_INODE ? ROOT_INODE : tally.directory;

    if (!tally.names && inode.number != ROOT_INODE)
        return;
    if (S_ISDIR(inode.mode) && inode.parent != parent) {
        report_add(report, PROBLEM_PARENT_WRONG, NULL, "directory %" PRIu64, inode.number);
        inode.parent = parent;
        inode_save(fs, &inode);
    }
    if (inode.links != links) {
        report_add(report, PROBLEM_LINK_COUNT, NULL, "inode %" PRIu64 " says %u, and has %" PRIu64,
                   inode.number, inode.links, links);
        inode.links = (uint32_t)links;
        inode_save(fs, &inode);
    }
}

static void check_link_targets(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_INODE));
    struct inode inode;

    while (scan_next(fs->meta->index, &scan))
        if (inode_decode(key_number(&scan.key, 0), scan.value, &inode) && S_ISLNK(inode.mode) &&
            !meta_get(fs->meta, key_numbered(KEY_TARGET, inode.number), NULL)) {
            report_add(report, PROBLEM_TARGET_MISSING, NULL, "inode %" PRIu64, inode.number);
            inode.mode = S_IFREG | 0600;
            inode.size = 0;
            inode_save(fs, &inode);
        }
}

void check_names(struct fs *fs, struct report *report)
{
    struct scan entries = scan_under(key_of(KEY_ENTRY)), inodes = scan_under(key_of(KEY_INODE));
    struct inode inode;

    check_link_targets(fs, report);
    for (uint64_t seen = 0; scan_next(fs->meta->index, &entries); seen++) {
        if (seen % 4096 == 0)
            progress_show(report->progress, "names", seen, fs->inodes);
        check_entry(fs, &entries, report);
    }
    connect_all(fs, report);
    while (scan_next(fs->meta->index, &inodes))
        if (inode_decode(key_number(&inodes.key, 0), inodes.value, &inode))
            check_inode(fs, inode, report);
}
