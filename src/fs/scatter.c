#include "fs/scatter.h"

#define SMALL_FILE                                                                                 \
    (256 * KIB) /* Such a file's pieces come together when tiny segments are merged. */

void scatter_note(struct fs *fs, const struct inode *inode, uint32_t length)
{
    struct key key = key_numbered(KEY_SCATTERED, inode->number);

    if (length < SCATTERED_BELOW && inode->stored > length + SMALL_FILE &&
        !meta_get(fs->meta, key, &(struct span){0}))
        meta_put(fs->meta, key, span_of("", 0));
}

uint64_t scatter_next(struct fs *fs, uint64_t after)
{
    struct scan scan = scan_from(key_numbered(KEY_SCATTERED, after + 1), 1);

    return scan_next(fs->meta->index, &scan) ? key_number(&scan.key, 0) : 0;
}

void scatter_clear(struct fs *fs, uint64_t inode)
{
    meta_delete(fs->meta, key_numbered(KEY_SCATTERED, inode));
}

unsigned scatter_rewrites(struct fs *fs, uint64_t inode)
{
    struct span value;

    return meta_get(fs->meta, key_numbered(KEY_REWRITES, inode), &value) ? value.data[0] : 0;
}

void scatter_count_rewrite(struct fs *fs, uint64_t inode)
{
    unsigned before = scatter_rewrites(fs, inode);
    uint8_t count = (uint8_t)MIN(before + 1, UINT8_MAX);

    meta_put(fs->meta, key_numbered(KEY_REWRITES, inode), span_of(&count, 1));
}

void scatter_forget(struct fs *fs, uint64_t inode)
{
    meta_delete(fs->meta, key_numbered(KEY_REWRITES, inode));
}
