#include "base/map.h"

#include <search.h>
#include <string.h>

#include "base/alloc.h"

struct pair {
    struct span key;
    void *value;
};

struct walk {
    void (*visit)(struct span key, void *value, void *context);
    void *context;
};

static int compare_pairs(const void *left, const void *right)
{
    const struct pair *a = left, *b = right;

    return span_compare(a->key, b->key);
}

static struct pair *find(const struct map *map, struct span key)
{
    struct pair wanted = {.key = key};
    struct pair **found = tfind(&wanted, &map->root, compare_pairs);

    return found ? *found : NULL;
}

void *map_get(const struct map *map, struct span key)
{
    struct pair *pair = find(map, key);

    return pair ? pair->value : NULL;
}

void *map_put(struct map *map, struct span key, void *value)
{
    struct pair *pair = xrealloc(NULL, 1, sizeof(*pair) + key.size);

    memcpy(pair + 1, key.data, key.size);
    *pair = (struct pair){span_of(pair + 1, key.size), value};
    struct pair *held = *(struct pair **)must_have(tsearch(pair, &map->root, compare_pairs));
    if (held == pair) {
        map->count++;
        return NULL;
    }
    free(pair);
    void *replaced = held->value;
    held->value = value;
    return replaced;
}

void *map_remove(struct map *map, struct span key)
{
    struct pair *pair = find(map, key);

    if (!pair)
        return NULL;
    void *value = pair->value;
    tdelete(pair, &map->root, compare_pairs);
    free(pair);
    map->count--;
    return value;
}

static void visit_node(const void *node, VISIT when, void *argument)
{
    const struct pair *pair = *(struct pair *const *)node;
    const struct walk *walk = argument;

    if (when == postorder || when == leaf)
        walk->visit(pair->key, pair->value, walk->context);
}

void map_each(const struct map *map, void (*visit)(struct span key, void *value, void *context),
              void *context)
{
    twalk_r(map->root, visit_node, &(struct walk){visit, context});
}

static void release_value(struct span key, void *value, void *context)
{
    void (**release)(void *) = context;

    (*release)(value);
}

void map_clear(struct map *map, void (*release)(void *value))
{
    if (release)
        map_each(map, release_value, &release);
    tdestroy(map->root, free);
    *map = (struct map){0};
}
