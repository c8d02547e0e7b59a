#include "index/recent.h"

#include <string.h>

#include "base/alloc.h"
#include "base/digest.h"

#define SLOTS 1024
#define SLOT_BYTES 506 /* The record of a segment with twelve shards fits. */

struct slot {
    uint16_t key_size, value_size; /* No key is empty, so a slot of zeros is. */
    bool exists;
    uint8_t bytes[SLOT_BYTES];
};

struct recent {
    struct slot slots[SLOTS];
};

struct recent *recent_new(void)
{
    return xcalloc(1, sizeof(struct recent));
}

void recent_free(struct recent *recent)
{
    free(recent);
}

static struct slot *slot_for(struct recent *recent, struct span key)
{
    return &recent->slots[crc32c(0, key.data, key.size) % SLOTS];
}

static bool holds(const struct slot *slot, struct span key)
{
    return key.size && span_equal(span_of(slot->bytes, slot->key_size), key);
}

static void fill(struct slot *slot, struct span key, const struct span *value)
{
    size_t size = value ? value->size : 0;

    slot->key_size = key.size + size <= SLOT_BYTES ? (uint16_t)key.size : 0;
    if (!slot->key_size)
        return;
    slot->value_size = (uint16_t)size;
    slot->exists = value;
    memcpy(slot->bytes, key.data, key.size);
    if (size)
        memcpy(slot->bytes + key.size, value->data, size);
}

enum recollection recent_get(struct recent *recent, struct span key, struct span *value)
{
    const struct slot *slot = slot_for(recent, key);

    if (!holds(slot, key))
        return RECENT_UNKNOWN;
    *value = span_of(slot->bytes + slot->key_size, slot->value_size);
    return slot->exists ? RECENT_PRESENT : RECENT_ABSENT;
}

void recent_add(struct recent *recent, struct span key, const struct span *value)
{
    fill(slot_for(recent, key), key, value);
}

void recent_update(struct recent *recent, struct span key, const struct span *value)
{
    struct slot *slot = slot_for(recent, key);

    if (holds(slot, key))
        fill(slot, key, value);
}
