#include "fs/paths.h"

#include <string.h>

#include "backend/request.h"
#include "fs/entry.h"

#include "fs/saved.h"

#define BATCH 4096

/* A name that an inode has, or has had. */
struct link {
    struct link *next;
    uint64_t directory;
    char name[];
};

struct search {
    struct fs *fs;
    struct map inodes; /* The live numbers of those that are wanted. */
    struct map links;  /* By inode, for those and for directories. */
    bool in_snapshots;
    struct map *paths;
};

static void note_wanted(struct span key, void *value, void *context)
{
    struct search *search = context;
    uint64_t number;

    memcpy(&number, key.data, sizeof(number));
    search->in_snapshots |= snapshot_of(number) != 0;
    number = live_number(number);
    map_put(&search->inodes, KEY_OF(number), search);
}

static void note_link(struct search *search, const struct key *key, struct span value)
{
    char name[FS_NAME_LIMIT + 1];
    struct entry entry;

    if (!entry_decode(value, &entry) || !key_name(key, name, sizeof(name)) ||
        !(S_ISDIR(entry.type) || map_get(&search->inodes, KEY_OF(entry.inode))))
        return;
    for (const struct link *known = map_get(&search->links, KEY_OF(entry.inode));
         search->in_snapshots && known; known = known->next)
        if (known->directory == key_number(key, 0) && strcmp(known->name, name) == 0)
            return;
    struct link *link = xcalloc(1, sizeof(*link) + strlen(name) + 1);
    link->directory = key_number(key, 0);
    memcpy(link->name, name, strlen(name) + 1);
    link->next = map_put(&search->links, KEY_OF(entry.inode), link);
}

/* Names only pass from later snapshots to earlier ones, so in this order none is missed. */
static void find_links(struct search *search)
{
    struct meta *meta = search->fs->meta;
    struct scan scan = scan_under(key_of(KEY_ENTRY));
    struct saved saved;
    struct key key;
    size_t seen = 0;

    while (scan_next(meta->index, &scan)) {
        note_link(search, &scan.key, scan.value);
        if (++seen % BATCH == 0)
            meta_breathe(meta);
    }
    for (uint32_t id = SNAPSHOT_ID_LIMIT;
         search->in_snapshots && snapshots_place(search->fs, id);) {
        id = search->fs->snapshots.table.items[snapshots_place(search->fs, id) - 1].id;
        for (scan = saved_scan(id, KEY_ENTRY); scan_next(meta->index, &scan);) {
            if (saved_decode(&scan.key, scan.value, &key, &saved) && saved.exists)
                note_link(search, &key, saved.value);
            if (++seen % BATCH == 0)
                meta_breathe(meta);
        }
    }
}

/* The first, from that one on, that is a name of the inode now, or in its snapshot. */
static const struct link *true_link(struct search *search, uint64_t inode, const struct link *link)
{
    struct entry entry;

    while (link && !(entry_get(search->fs, number_in(snapshot_of(inode), link->directory),
                               link->name, &entry) &&
                     entry.inode == inode))
        link = link->next;
    return link;
}

static const struct link *first_link(struct search *search, uint64_t inode)
{
    uint64_t number = live_number(inode);

    return true_link(search, inode, map_get(&search->links, KEY_OF(number)));
}

static char *path_of(struct search *search, uint32_t snapshot, const struct link *link)
{
    char *path = xstrdup(link->name);

    for (size_t depth = 0; depth <= search->links.count; depth++) {
        link = first_link(search, number_in(snapshot, link->directory));
        if (!link)
            break;
        char *longer = xasprintf("%s/%s", link->name, path);
        free(path);
        path = longer;
    }
    return path;
}

static void list_paths(struct span key, void *value, void *context)
{
    struct search *search = context;
    path_list list = {0};
    uint64_t inode;

    memcpy(&inode, key.data, sizeof(inode));
    for (const struct link *link = first_link(search, inode); link;
         link = true_link(search, inode, link->next))
        ARRAY_PUSH(list, path_of(search, snapshot_of(inode), link));
    if (list.count)
        map_put(search->paths, key, xmemdup(&list, sizeof(list)));
    meta_breathe(search->fs->meta);
}

static void free_links(void *first)
{
    for (struct link *link = first, *next; link; link = next) {
        next = link->next;
        free(link);
    }
}

void paths_find(struct fs *fs, const struct map *wanted, struct map *paths)
{
    struct search search = {.fs = fs, .paths = paths};

    if (!wanted->count)
        return;
    map_each(wanted, note_wanted, &search);
    find_links(&search);
    map_each(wanted, list_paths, &search);
    map_clear(&search.inodes, NULL);
    map_clear(&search.links, free_links);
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
