#include "cli/snapshot_diff.h"

#include <string.h>

#include "cli/terminal.h"
#include "snapshot/diff.h"

struct change {
    enum difference_kind kind;
    uint64_t inode;
    mode_t type;
    char *path, *from; /* Only one that was renamed has the second. */
};

typedef ARRAY(struct change) change_list;

static int by_inode(const void *left, const void *right)
{
    const struct change *a = left, *b = right;

    return a->inode != b->inode ? ORDER_OF(a->inode, b->inode)
           : a->kind != b->kind ? ORDER_OF(a->kind, b->kind)
                                : strcmp(a->path, b->path);
}

static int rank_of(const struct change *change)
{
    return change->kind == DIFFERENCE_REMOVED ? 0 : change->kind == DIFFERENCE_ADDED ? 1 : 2;
}

static int by_path(const void *left, const void *right)
{
    const struct change *a = left, *b = right;
    int order = strcmp(a->path, b->path);

    return order ? order : ORDER_OF(rank_of(a), rank_of(b));
}

static change_list read_items(const json_t *items)
{
    change_list all = {0}, distinct = {0};
    const json_t *item;
    size_t i;

    json_array_foreach(items, i, item) {
        char *path = json_get_exact(json_array_get(item, 3));
        if (path)
            ARRAY_PUSH(all, (struct change){
                                (enum difference_kind)json_integer_value(json_array_get(item, 0)),
                                (uint64_t)json_integer_value(json_array_get(item, 1)),
                                (mode_t)json_integer_value(json_array_get(item, 2)), path, NULL});
    }
    ARRAY_SORT(all, by_inode);
    FOR_EACH_ITEM(change, all) {
        if (distinct.count && by_inode(change, &distinct.items[distinct.count - 1]) == 0)
            free(change->path);
        else
            ARRAY_PUSH(distinct, *change);
    }
    free(all.items);
    return distinct;
}

/* They are in the order of by_inode, which has an inode's new names before its old ones. */
static void pair_renames(change_list *changes)
{
    size_t kept = 0, added = 0;

    for (size_t i = 0; i < changes->count; i++) {
        struct change change = changes->items[i], *partner = &changes->items[added];
        if (!kept || change.inode != changes->items[kept - 1].inode)
            added = kept;
        else if (change.kind == DIFFERENCE_REMOVED && added < kept &&
                 partner->kind == DIFFERENCE_ADDED) {
            partner->from = change.path;
            added++;
            continue;
        }
        changes->items[kept++] = change;
    }
    changes->count = kept;
}

json_t *snapshot_diff_digest(const json_t *items)
{
    static const char *const names[] = {"removed", "added", "changed"};
    change_list changes = read_items(items);
    json_t *list = json_array();

    pair_renames(&changes);
    ARRAY_SORT(changes, by_path);
    FOR_EACH_ITEM(change, changes) {
        json_t *object = json_object();
        json_put_text(object, "change", change->from ? "renamed" : names[rank_of(change)]);
        json_put_path(object, "path", change->path);
        if (change->from)
            json_put_path(object, "from", change->from);
        json_put_text(object, "type",
                      S_ISDIR(change->type)   ? "directory"
                      : S_ISREG(change->type) ? "file"
                      : S_ISLNK(change->type) ? "link"
                                              : "special");
        json_add(list, object);
        free(change->path);
        free(change->from);
    }
    free(changes.items);
    return list;
}

void snapshot_diff_print(const json_t *changes)
{
    const json_t *change;
    size_t i;

    json_array_foreach(changes, i, change) {
        const char *from = json_get_text(change, "from"), *path = json_get_text(change, "path");
        const char *end =
            strcmp(json_get_text(change, "type"), "directory") == 0 && path[1] ? "/" : "";
        say("%-8s %s%s%s%s%s", json_get_text(change, "change"), from, *from ? end : "",
            *from ? " -> " : "", path, end);
    }
}
