#include "snapshot/naming.h"

#include <string.h>

#include "fs/listing.h"
#include "fs/saved.h"

struct known_name {
    uint64_t directory;
    char text[];
};

void naming_learn(struct naming *naming, uint64_t inode, uint64_t directory, const char *name)
{
    struct known_name *known = xcalloc(1, sizeof(*known) + strlen(name) + 1);

    known->directory = directory;
    memcpy(known->text, name, strlen(name) + 1);
    free(map_put(&naming->names, KEY_OF(inode), known));
}

static void follow_hint(struct naming *naming, uint64_t inode, struct name_hint hint)
{
    struct inode directory;

    if (!hint.cookie || map_get(&naming->names, KEY_OF(inode)) ||
        directory_get(naming->fs, number_in(snapshot_of(inode), hint.directory), &directory))
        return;
    struct listing_walk walk = listing_walk(&directory, hint.cookie - 1);
    if (listing_next(naming->fs, &walk) && walk.entry.inode == inode)
        naming_learn(naming, inode, directory.number, walk.name);
}

static void learn_subdirectories(struct naming *naming, uint64_t number)
{
    struct inode directory;

    if (map_put(&naming->listed, KEY_OF(number), naming) ||
        directory_get(naming->fs, number, &directory))
        return;
    for (struct listing_walk walk = listing_walk(&directory, 0); listing_next(naming->fs, &walk);
         meta_breathe(naming->fs->meta))
        if (S_ISDIR(walk.entry.type))
            naming_learn(naming, walk.entry.inode, number, walk.name);
}

static const struct known_name *name_of_directory(struct naming *naming, uint64_t number)
{
    struct key key = key_numbered(KEY_INODE, live_number(number));
    struct inode directory;
    struct saved saved;

    if (!map_get(&naming->names, KEY_OF(number)))
        follow_hint(naming, number,
                    saved_find(naming->fs, MAX(snapshot_of(number), 1), &key, &saved)
                        ? saved.hint
                        : inode_name_hint(naming->fs, live_number(number)));
    if (!map_get(&naming->names, KEY_OF(number)) &&
        directory_get(naming->fs, number, &directory) == 0)
        learn_subdirectories(naming, directory.parent);
    return map_get(&naming->names, KEY_OF(number));
}

char *naming_join(struct naming *naming, uint64_t directory, const char *name)
{
    char *path = xasprintf("/%s", name);

    /* The bound is for names that were learnt at different times, and form a loop. */
    for (size_t depth = 0; live_number(directory) != ROOT_INODE; depth++) {
        const struct known_name *known = name_of_directory(naming, directory);
        char *longer =
            known && depth <= naming->names.count ? xasprintf("/%s%s", known->text, path) : NULL;
        free(path);
        if (!longer)
            return NULL;
        path = longer;
        directory = known->directory;
    }
    return path;
}

char *naming_guess(struct naming *naming, const struct inode *inode, struct name_hint hint)
{
    if (live_number(inode->number) == ROOT_INODE)
        return xstrdup("/");
    if (!S_ISDIR(inode->mode) && inode->links > 1)
        return NULL;
    follow_hint(naming, inode->number, hint);
    const struct known_name *known = S_ISDIR(inode->mode)
                                         ? name_of_directory(naming, inode->number)
                                         : map_get(&naming->names, KEY_OF(inode->number));
    char *path = known ? naming_join(naming, known->directory, known->text) : NULL;
    if (!S_ISDIR(inode->mode))
        free(map_remove(&naming->names, KEY_OF(inode->number)));
    return path;
}

void naming_free(struct naming *naming)
{
    map_clear(&naming->names, free);
    map_clear(&naming->listed, NULL);
}
