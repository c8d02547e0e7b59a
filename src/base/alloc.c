#include "base/alloc.h"

#include <malloc.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "base/log.h"

#define CACHE_LINE 64

/* These are only hints. */
void alloc_tune(void)
{
    /* Large buffers then go back to the system when they are freed. */
    (void)mallopt(M_MMAP_THRESHOLD, 512 * KIB);
    (void)mallopt(M_TRIM_THRESHOLD, 2 * MIB); /* Or each request faults its buffers in afresh. */
    (void)mallopt(M_ARENA_MAX, 4);
    /* Or what a large commit frees is all merged by one later call, which may hold the lock. */
    (void)mallopt(M_MXFAST, 0);
}

void *must_have(void *allocated)
{
    if (!allocated) {
        log_error("out of memory");
        abort();
    }
    return allocated;
}

void *xcalloc(size_t count, size_t size)
{
    return must_have(calloc(count ? count : 1, size ? size : 1));
}

void *xrealloc(void *old, size_t count, size_t size)
{
    return must_have(reallocarray(old, count ? count : 1, size ? size : 1));
}

void *xmemdup(const void *data, size_t size)
{
    char *copy = must_have(malloc(size + 1));

    if (size)
        memcpy(copy, data, size);
    copy[size] = '\0';
    return copy;
}

char *xstrdup(const char *text)
{
    return must_have(strdup(text));
}

char *xasprintf(const char *format, ...)
{
    char *text;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return must_have(length < 0 ? NULL : text);
}

char *copy_or_null(const char *text)
{
    return text ? xstrdup(text) : NULL;
}

void replace_string(char **field, const char *text)
{
    char *copy = copy_or_null(text);

    free(*field);
    *field = copy;
}

void advise_huge_pages(void *memory, size_t size)
{
    size_t before = -(uintptr_t)memory % HUGE_PAGE;

    if (size >= 2 * HUGE_PAGE)
        (void)madvise((char *)memory + before, size - before, MADV_HUGEPAGE); /* Only a hint. */
}

void prefetch(const uint8_t *bytes, size_t size)
{
    for (size_t at = 0; at < size; at += CACHE_LINE)
        __builtin_prefetch(bytes + at);
}
