/* An ordered map from byte strings to pointers, on the C library's trees. Not thread-safe. */
#pragma once

#include "base/bytes.h"

/* All zeros is the empty map. */
struct map {
    void *root;
    size_t count;
};

/* The key of a variable without padding. */
#define KEY_OF(variable) span_of(&(variable), sizeof(variable))

void *map_get(const struct map *map, struct span key);
/* Copies the key. Returns the value that it replaces, or NULL. */
void *map_put(struct map *map, struct span key, void *value);
/* Returns the value that it removes, or NULL. */
void *map_remove(struct map *map, struct span key);
/* Visits in key order. The map must not change meanwhile. */
void map_each(const struct map *map, void (*visit)(struct span key, void *value, void *context),
              void *context);
/* Empties the map, passing each value to `release` unless that is NULL. */
void map_clear(struct map *map, void (*release)(void *value));
