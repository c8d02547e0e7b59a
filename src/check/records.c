/* Every record decodes, belongs to an inode of the right type, and is below its counter. */
#include <inttypes.h>

#include "check/tree.h"
#include "fs/clearing.h"
#include "fs/snapshots.h"
#include "pool/loss_list.h"

static void drop_malformed_inodes(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_INODE));
    struct inode inode;

    while (scan_next(fs->meta->index, &scan)) {
        uint64_t number = key_number(&scan.key, 0);
        if (scan.key.size == 9 && number && number < INODE_LIMIT &&
            inode_decode(number, scan.value, &inode) &&
            (number != ROOT_INODE || S_ISDIR(inode.mode)))
            continue;
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "inode %" PRIu64, number);
        meta_delete(fs->meta, scan.key);
    }
}

static uint64_t highest_number(struct fs *fs, enum key_kind kind)
{
    bool is_of_inodes = kind == KEY_INODE || kind == KEY_ENTRY || kind == KEY_EXTENT;
    struct scan scan =
        scan_from(key_pair(kind, is_of_inodes ? INODE_LIMIT - 1 : UINT64_MAX, UINT64_MAX), 1);

    return scan_floor(fs->meta->index, &scan) ? key_number(&scan.key, 0) : 0;
}

static void check_counter(struct fs *fs, enum counter counter, const char *what, const char *kinds,
                          struct report *report)
{
    uint64_t highest = 0;

    for (; *kinds; kinds++) {
        uint64_t number = highest_number(fs, (enum key_kind) * kinds);
        highest = MAX(highest, number);
    }
    if (highest && meta_counter(fs->meta, counter) <= highest) {
        report_add(report, PROBLEM_COUNTER_LOW, NULL, "the next %s", what);
        meta_set_counter(fs->meta, counter, highest + 1);
    }
}

/* Private, since who may read it was lost with the inode. Later passes find its size and name. */
static void recreate(struct fs *fs, uint64_t number, mode_t type, struct report *report)
{
    struct inode inode = {.number = number,
                          .mode = type | (type == S_IFDIR ? 0700 : 0600),
                          .links = 1,
                          .parent = ROOT_INODE,
                          .next_cookie = FIRST_COOKIE};

    report_add(report, PROBLEM_INODE_MISSING, NULL, "inode %" PRIu64, number);
    inode_stamp_modified(&inode);
    inode.atime = inode.mtime;
    inode_save(fs, &inode);
    fs->inodes++;
}

/* Contents whose inode has another type get a new inode, which is then an orphan. */
static void rehome(struct fs *fs, enum key_kind kind, uint64_t number, mode_t type,
                   struct report *report)
{
    struct inode home = inode_new(fs, type);
    struct scan scan = scan_under(key_numbered(kind, number));

    recreate(fs, home.number, type, report);
    while (scan_next(fs->meta->index, &scan)) {
        struct key moved = scan.key;
        struct buffer value = {0};
        store_be(moved.bytes + 1, home.number, 8);
        put_bytes(&value, scan.value.data, scan.value.size);
        meta_put_buffer(fs->meta, moved, &value);
        meta_delete(fs->meta, scan.key);
    }
}

static void check_contents_have_inodes(struct fs *fs, enum key_kind kind, mode_t type,
                                       struct report *report)
{
    struct scan scan = scan_under(key_of(kind));
    struct inode inode;

    for (uint64_t last = 0; scan_next(fs->meta->index, &scan); last = key_number(&scan.key, 0)) {
        uint64_t number = key_number(&scan.key, 0);
        if (number == last && number)
            continue;
        bool is_possible = number && number < INODE_LIMIT;
        if (is_possible && inode_get(fs, number, &inode))
            recreate(fs, number, type, report);
        else if (!is_possible || (inode.mode & S_IFMT) != type)
            rehome(fs, kind, number, type, report);
    }
}

static void drop_ownerless(struct fs *fs, enum key_kind kind, struct report *report)
{
    struct scan scan = scan_under(key_of(kind));
    struct inode inode;

    while (scan_next(fs->meta->index, &scan)) {
        uint64_t number = key_number(&scan.key, 0);
        if (number < INODE_LIMIT && inode_get(fs, number, &inode) == 0 &&
            (kind != KEY_TARGET || S_ISLNK(inode.mode)))
            continue;
        report_add(report, PROBLEM_RECORD_OWNERLESS, NULL, "%s of inode %" PRIu64,
                   kind == KEY_TARGET ? "the link target" : "an attribute", number);
        meta_delete(fs->meta, scan.key);
    }
}

/* One that files refer to stays, as a loss that only the owner may accept. */
static void check_segment_records(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_SEGMENT));
    struct segment segment;

    while (scan_next(fs->meta->index, &scan)) {
        uint64_t id = key_number(&scan.key, 0);
        if (scan.key.size == 9 && segment_get(fs->store, id, &segment))
            continue;
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "segment %" PRIu64, id);
        if (!segment_is_referenced(fs->store, id))
            meta_delete(fs->meta, scan.key);
    }
}

static void check_loss_list(struct fs *fs, struct report *report)
{
    struct scan scan = scan_under(key_of(KEY_LOSS));

    while (scan_next(fs->meta->index, &scan)) {
        if (scan.key.size == 9 && key_number(&scan.key, 0) && scan.value.size >= LOSS_HEADER_SIZE)
            continue;
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "listed loss %" PRIu64,
                   key_number(&scan.key, 0));
        meta_delete(fs->meta, scan.key);
    }
}

static void check_clearings(struct fs *fs, struct report *report)
{
    for (struct scan scan = scan_under(key_of(KEY_CLEARING)); scan_next(fs->meta->index, &scan);) {
        if (scan.key.size == 9 && scan.value.size == CLEARING_RECORD_SIZE)
            continue;
        report_add(report, PROBLEM_RECORD_MALFORMED, NULL, "the void range of inode %" PRIu64,
                   key_number(&scan.key, 0));
        meta_delete(fs->meta, scan.key);
        session_record_features(fs->meta);
    }
}

void check_records(struct fs *fs, struct report *report)
{
    static const char inode_kinds[] = {KEY_INODE, KEY_ENTRY, KEY_EXTENT, 0};
    static const char segment_kinds[] = {KEY_SEGMENT, KEY_LOOSE, KEY_BACKREF, 0};

    drop_malformed_inodes(fs, report);
    if (!meta_get(fs->meta, key_numbered(KEY_INODE, ROOT_INODE), NULL))
        recreate(fs, ROOT_INODE, S_IFDIR, report);
    check_counter(fs, COUNTER_NEXT_INODE, "inode", inode_kinds, report);
    check_counter(fs, COUNTER_NEXT_SEGMENT, "segment", segment_kinds, report);
    check_contents_have_inodes(fs, KEY_ENTRY, S_IFDIR, report);
    check_contents_have_inodes(fs, KEY_EXTENT, S_IFREG, report);
    drop_ownerless(fs, KEY_XATTR, report);
    drop_ownerless(fs, KEY_TARGET, report);
    check_segment_records(fs, report);
    check_loss_list(fs, report);
    check_clearings(fs, report);
}
