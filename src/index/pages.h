/*
 * The index's pages, on a disk that is not trusted (invariant 22).
 *
 * A table in memory has each page's checksum, and its slot in the file. Since the checksum is not
 * kept with the page, a stale page or a lost write fails it just as a flipped bit does. A slot that
 * a saved table refers to is never written, so the file always holds that state too. A page that
 * the disk does not take stays in memory. With a key, each write of a page has a salt of its own,
 * and the table has that and the tag in place of a checksum.
 *
 * Not thread-safe, except as stated.
 */
#pragma once

#include "backend/disk.h"
#include "crypt/cipher.h"

#define PAGE_BYTES 4096

struct pages;

/* Takes over the file, which lies in `directory`. With a `file` of -1, all stays in memory. */
struct pages *pages_new(struct disk *disk, int file, const char *directory, struct secret *key);
struct pages *pages_hold(struct pages *pages);
void pages_drop(struct pages *pages); /* Takes NULL. */

/* One that was never written is zeros. -EBADMSG if the disk gives other bytes than it was given. */
int pages_read(struct pages *pages, size_t number, uint8_t bytes[PAGE_BYTES]);
void pages_write(struct pages *pages, size_t number, const uint8_t bytes[PAGE_BYTES]);
size_t pages_count(const struct pages *pages);
void pages_truncate(struct pages *pages, size_t count);

size_t pages_in_memory(const struct pages *pages);
/* Why the disk last refused a page, or 0. */
int pages_write_error(const struct pages *pages);
/* Moves some from memory to the disk, if that takes them now. Returns whether to call again. */
bool pages_put_back(struct pages *pages);

/* Adds the table, and keeps its slots as they are until pages_unpin. None may be in memory. */
void pages_pin(struct pages *pages, struct buffer *table);
/* Makes the pinned pages durable. Any thread may call it meanwhile. */
int pages_sync(struct pages *pages);
/* With `saved`, they take the place of the state that was saved before. */
void pages_unpin(struct pages *pages, bool saved);
/* For new pages: takes up a saved table. Returns false if it makes no sense. */
bool pages_load(struct pages *pages, struct reader *table);

/* Goes on with the same file, opened only for reading, and keeps in memory all that is not saved.
 */
int pages_stop_writing(struct pages *pages, int file);
