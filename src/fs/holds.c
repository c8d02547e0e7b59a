#include "fs/holds.h"

#include <string.h>

#include "base/alloc.h"

struct walk {
    void (*visit)(uint64_t number, void *context);
    void *context;
};

struct held *holds_find(const struct holds *holds, uint64_t number)
{
    return map_get(&holds->buckets[number % HOLDS_BUCKETS], KEY_OF(number));
}

void holds_add(struct holds *holds, uint64_t number, struct name_hint hint)
{
    struct held *held = holds_find(holds, number);

    if (!held) {
        held = xcalloc(1, sizeof(*held));
        map_put(&holds->buckets[number % HOLDS_BUCKETS], KEY_OF(number), held);
    }
    held->count++;
    held->hint = hint.cookie ? hint : held->hint;
}

bool holds_drop(struct holds *holds, uint64_t number, uint64_t count)
{
    struct held *held = holds_find(holds, number);

    if (!held)
        return false;
    held->count = left_after(held->count, count);
    if (held->count)
        return false;
    free(map_remove(&holds->buckets[number % HOLDS_BUCKETS], KEY_OF(number)));
    return true;
}

static void visit_one(struct span key, void *held, void *context)
{
    const struct walk *walk = context;
    uint64_t number;

    memcpy(&number, key.data, sizeof(number));
    walk->visit(number, walk->context);
}

void holds_each(const struct holds *holds, void (*visit)(uint64_t number, void *context),
                void *context)
{
    for (size_t i = 0; i < HOLDS_BUCKETS; i++)
        map_each(&holds->buckets[i], visit_one, &(struct walk){visit, context});
}

void holds_clear(struct holds *holds)
{
    for (size_t i = 0; i < HOLDS_BUCKETS; i++)
        map_clear(&holds->buckets[i], free);
}
