/*
 * Allocation that cannot fail. A process without memory stops, which a pool survives as it does
 * any crash. Lengths read from a disk or a socket must be bounded before they come here.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/param.h>

#define KIB ((size_t)1024)
#define MIB (1024 * KIB)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

/* Sets the allocator up for a program that serves a pool. Call it before any thread starts. */
void alloc_tune(void);

/* Returns its argument, and stops the process if that is NULL. */
void *must_have(void *allocated) __attribute__((returns_nonnull));

void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
void *xrealloc(void *old, size_t count, size_t size) __attribute__((returns_nonnull));
void *xmemdup(const void *data, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text) __attribute__((returns_nonnull));
char *xasprintf(const char *format, ...) PRINTF_LIKE(1) __attribute__((returns_nonnull));

char *copy_or_null(const char *text);

/* Frees *field and stores a copy of `text`, which may be NULL or *field itself. */
void replace_string(char **field, const char *text);

/* A growing array. All zeros is the empty one; free(array.items) releases it. */
#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, room;                                                                        \
    }

#define ARRAY_PUSH(array, ...)                                                                     \
    do {                                                                                           \
        if (!(array).items || (array).count == (array).room) {                                     \
            (array).room = 2 * (array).room + 8;                                                   \
            (array).items = xrealloc((array).items, (array).room, sizeof(*(array).items));         \
        }                                                                                          \
        (array).items[(array).count] = (__VA_ARGS__);                                              \
        (array).count++;                                                                           \
    } while (0)

/* Declares `item` as a pointer to each element in turn. The array must not grow meanwhile. */
#define FOR_EACH_ITEM(item, array)                                                                 \
    for (__typeof__(*(array).items) *item = (array).items;                                         \
         (item) && (item) < (array).items + (array).count; (item)++)

#define ARRAY_SORT(array, compare)                                                                 \
    do {                                                                                           \
        if ((array).count > 1)                                                                     \
            qsort((array).items, (array).count, sizeof(*(array).items), compare);                  \
    } while (0)

/* a - b, or 0 if b is more. */
static inline uint64_t left_after(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline uint64_t distance(uint64_t a, uint64_t b)
{
    return a > b ? a - b : b - a;
}

/* -1, 0 or 1, for qsort. */
#define ORDER_OF(a, b) (((a) > (b)) - ((a) < (b)))

#define HUGE_PAGE ((size_t)2 << 20)

/* Memory of two or more is then quicker to touch first, and to jump about in. */
void advise_huge_pages(void *memory, size_t size);

/* Has the processor fetch bytes that are soon to be used, in a walk that it would not foresee. */
void prefetch(const uint8_t *bytes, size_t size);
