#include "fs/paths.h"

#include <string.h>

#include "backend/request.h"
#include "fs/entry.h"

#define BATCH 4096

struct link {
    uint64_t inode, directory;
    char name[];
};

static struct link *link_new(uint64_t inode, uint64_t directory, const char *name)
{
    struct link *link = xcalloc(1, sizeof(*link) + strlen(name) + 1);

    link->inode = inode;
    link->directory = directory;
    memcpy(link->name, name, strlen(name) + 1);
    return link;
}

static char *path_of(const struct map *directories, const struct link *link)
{
    char *path = xstrdup(link->name);

    for (size_t depth = 0; depth <= directories->count; depth++) {
        link = map_get(directories, KEY_OF(link->directory));
        if (!link)
            break;
        char *longer = xasprintf("%s/%s", link->name, path);
        free(path);
        path = longer;
    }
    return path;
}

void paths_find(struct fs *fs, const struct map *wanted, struct map *paths)
{
    struct scan scan = scan_under(key_of(KEY_ENTRY));
    struct map directories = {0};
    ARRAY(struct link *) links = {0};

    for (size_t seen = 1; wanted->count && scan_next(fs->meta->index, &scan); seen++) {
        char name[FS_NAME_LIMIT + 1];
        struct entry entry;
        if (!entry_decode(scan.value, &entry) || !key_name(&scan.key, name, sizeof(name)))
            continue;
        if (S_ISDIR(entry.type))
            free(map_put(&directories, KEY_OF(entry.inode),
                         link_new(entry.inode, key_number(&scan.key, 0), name)));
        if (map_get(wanted, KEY_OF(entry.inode)))
            ARRAY_PUSH(links, link_new(entry.inode, key_number(&scan.key, 0), name));
        if (seen % BATCH == 0)
            meta_breathe(fs->meta);
    }
    FOR_EACH_ITEM(link, links) {
        path_list *list = map_get(paths, KEY_OF((*link)->inode));
        if (!list) {
            list = xcalloc(1, sizeof(*list));
            map_put(paths, KEY_OF((*link)->inode), list);
        }
        ARRAY_PUSH(*list, path_of(&directories, *link));
        free(*link);
    }
    free(links.items);
    map_clear(&directories, free);
}

static void free_list(void *value)
{
    path_list *list = value;

    FOR_EACH_ITEM(path, *list)
        free(*path);
    free(list->items);
    free(list);
}

void paths_free(struct map *paths)
{
    map_clear(paths, free_list);
}
