#include "index/recent.h"

#include <string.h>

#include "base/alloc.h"
#include "base/digest.h"

#define SLOTS 1024
#define SLOT_BYTES 506 /* The record of a segment with twelve shards fits. */

struct slot {
    uint16_t key_size, value_size; /* No key is empty, so a slot of zeros is. */
    bool exists, waits;
    uint8_t bytes[SLOT_BYTES];
};

struct recent {
    struct slot slots[SLOTS];
    struct slot
        *waiting[RECENT_MOST_WAITING]; /* Oldest first, so that keys put in order stay so. */
    size_t waiting_count, waiting_bytes;
    write_back_fn *write_back;
    add_new_fn *add_new;
    void *context;
};

struct recent *recent_new(write_back_fn *write_back, add_new_fn *add_new, void *context)
{
    struct recent *recent = xcalloc(1, sizeof(*recent));

    recent->write_back = write_back;
    recent->add_new = add_new;
    recent->context = context;
    return recent;
}

void recent_free(struct recent *recent)
{
    free(recent);
}

static struct slot *slot_for(struct recent *recent, struct span key)
{
    return &recent->slots[crc32c(0, key.data, key.size) % SLOTS];
}

static struct span key_in(const struct slot *slot)
{
    return span_of(slot->bytes, slot->key_size);
}

static struct span value_in(const struct slot *slot)
{
    return span_of(slot->bytes + slot->key_size, slot->value_size);
}

static bool holds(const struct slot *slot, struct span key)
{
    return key.size && span_equal(key_in(slot), key);
}

static bool fits(struct span key, const struct span *value)
{
    return key.size && key.size + (value ? value->size : 0) <= SLOT_BYTES;
}

static void fill(struct slot *slot, struct span key, const struct span *value)
{
    slot->key_size = (uint16_t)key.size;
    slot->value_size = value ? (uint16_t)value->size : 0;
    slot->exists = value;
    memcpy(slot->bytes, key.data, key.size);
    if (value && value->size)
        memcpy(slot->bytes + key.size, value->data, value->size);
}

static void write_back(struct recent *recent, struct slot *slot)
{
    struct span value = value_in(slot);
    size_t at = 0;

    if (!slot->waits)
        return;
    while (recent->waiting[at] != slot)
        at++;
    memmove(&recent->waiting[at], &recent->waiting[at + 1],
            (--recent->waiting_count - at) * sizeof(struct slot *));
    recent->waiting_bytes -= slot->key_size + value.size;
    slot->waits = false;
    recent->write_back(recent->context, key_in(slot), slot->exists ? &value : NULL);
}

/* So many wait only in bulk work, such as filling the index, where most are new. */
static void empty_full_queue(struct recent *recent)
{
    struct span keys[RECENT_MOST_WAITING], values[RECENT_MOST_WAITING];
    bool all_are_puts = true;

    for (size_t i = 0; i < RECENT_MOST_WAITING; i++) {
        keys[i] = key_in(recent->waiting[i]);
        values[i] = value_in(recent->waiting[i]);
        all_are_puts &= recent->waiting[i]->exists;
    }
    size_t added = all_are_puts ? recent->add_new(recent->context, keys, values) : 0;
    for (size_t i = 0; i < RECENT_MOST_WAITING; i++) {
        struct slot *slot = recent->waiting[i];
        slot->waits = false;
        if (i >= added)
            recent->write_back(recent->context, keys[i], slot->exists ? &values[i] : NULL);
    }
    recent->waiting_count = recent->waiting_bytes = 0;
}

enum recollection recent_get(struct recent *recent, struct span key, struct span *value)
{
    const struct slot *slot = slot_for(recent, key);

    if (!holds(slot, key))
        return RECENT_UNKNOWN;
    *value = value_in(slot);
    return slot->exists ? RECENT_PRESENT : RECENT_ABSENT;
}

void recent_add(struct recent *recent, struct span key, const struct span *value)
{
    struct slot *slot = slot_for(recent, key);

    if (!slot->waits && fits(key, value))
        fill(slot, key, value);
}

void recent_change(struct recent *recent, struct span key, const struct span *value)
{
    struct slot *slot = slot_for(recent, key);
    bool is_held = holds(slot, key);

    if (is_held && !value && !slot->exists)
        return;
    /* Another key's change must leave the slot, or this key's must reach the tree first. */
    if (is_held != fits(key, value))
        write_back(recent, slot);
    if (!fits(key, value)) {
        slot->key_size = is_held ? 0 : slot->key_size;
        recent->write_back(recent->context, key, value);
        return;
    }
    if (slot->waits) {
        recent->waiting_bytes -= slot->key_size + slot->value_size;
    } else {
        if (recent->waiting_count == RECENT_MOST_WAITING)
            empty_full_queue(recent);
        recent->waiting[recent->waiting_count++] = slot;
    }
    fill(slot, key, value);
    slot->waits = true;
    recent->waiting_bytes += slot->key_size + slot->value_size;
}

void recent_write_back(struct recent *recent, struct span prefix)
{
    for (size_t at = 0; at < recent->waiting_count;) {
        struct slot *slot = recent->waiting[at];
        if (!prefix.size || (slot->bytes[0] == prefix.data[0] && slot->key_size >= prefix.size &&
                             memcmp(slot->bytes, prefix.data, prefix.size) == 0))
            write_back(recent, slot);
        else
            at++;
    }
}

bool recent_write_back_one(struct recent *recent)
{
    if (recent->waiting_count)
        write_back(recent, recent->waiting[0]);
    return recent->waiting_count;
}

size_t recent_waiting_bytes(const struct recent *recent)
{
    return recent->waiting_bytes;
}
