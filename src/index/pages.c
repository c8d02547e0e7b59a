#include "index/pages.h"

#include <assert.h>
#include <errno.h>
#include <isa-l/crc64.h>
#include <string.h>

/* The disk may be the system's own, so the last of its room is left alone. */
#define LEFT_FREE (16 * MIB)
#define GROWTH_STEP 256 /* Slots, between two looks at the room. */
#define PUT_BACK_AT_ONCE 1024
#define ENTRY_BYTES 12

struct page {
    uint64_t checksum;
    uint8_t *memory;
    uint32_t slot; /* From 1; 0 if it is not in the file. */
};

struct page_seal {
    struct id salt;
    uint8_t tag[TAG_SIZE];
};

enum slot_use {
    SLOT_LIVE = 1,
    SLOT_SAVED = 2,
    SLOT_PINNED = 4,
};

struct pages {
    unsigned references;
    struct disk *disk;
    int file;
    char *directory;
    bool writable;
    int write_error;

    ARRAY(struct page) table;
    struct secret *key;
    ARRAY(struct page_seal) seals; /* With that: one for each page. */
    size_t in_memory, next_to_put_back;
    ARRAY(uint8_t) slots; /* By number, less one: bits of enum slot_use. */
    size_t vacant, next_slot;
    size_t may_grow_to;
};

struct pages *pages_new(struct disk *disk, int file, const char *directory, struct secret *key)
{
    struct pages *pages = xcalloc(1, sizeof(*pages));

    *pages = (struct pages){.references = 1,
                            .disk = disk,
                            .file = file,
                            .directory = copy_or_null(directory),
                            .key = secret_hold(key),
                            .writable = file >= 0};
    return pages;
}

struct pages *pages_hold(struct pages *pages)
{
    pages->references++;
    return pages;
}

/* Whatever a failure loses is found by its checksum. */
static void close_file(struct pages *pages)
{
    if (pages->file >= 0)
        (void)pages->disk->close(pages->disk, pages->file);
}

void pages_drop(struct pages *pages)
{
    if (!pages || --pages->references > 0)
        return;
    close_file(pages);
    FOR_EACH_ITEM(page, pages->table)
        free(page->memory);
    free(pages->table.items);
    free(pages->seals.items);
    secret_drop(pages->key);
    free(pages->slots.items);
    free(pages->directory);
    free(pages);
}

static uint64_t checksum_of(size_t number, const uint8_t *bytes)
{
    return crc64_ecma_refl(number + 1, bytes, PAGE_BYTES);
}

static int transfer(struct pages *pages, uint32_t slot, uint8_t *bytes, bool writing)
{
    struct disk *disk = pages->disk;
    uint64_t offset = (uint64_t)(slot - 1) * PAGE_BYTES;

    for (size_t done = 0; done < PAGE_BYTES;) {
        ssize_t part =
            writing ? disk->write(disk, pages->file, bytes + done, PAGE_BYTES - done, offset + done)
                    : disk->read(disk, pages->file, bytes + done, PAGE_BYTES - done, offset + done);
        if (part <= 0 && part != -EINTR)
            return part ? (int)part : -EBADMSG;
        done += (size_t)MAX(part, 0);
    }
    return 0;
}

static int read_encrypted(struct pages *pages, size_t number, uint8_t *bytes)
{
    const struct page_seal *seal = &pages->seals.items[number];
    uint8_t sealed[PAGE_BYTES + TAG_SIZE];
    int error = transfer(pages, pages->table.items[number].slot, sealed, false);

    if (error)
        return error;
    memcpy(sealed + PAGE_BYTES, seal->tag, TAG_SIZE);
    struct cipher *cipher = cipher_new(pages->key, FOR_INDEX_PAGE, &seal->salt);
    error = cipher_decrypt(cipher, number, span_of("", 0), span_of(sealed, sizeof(sealed)), bytes)
                ? 0
                : -EBADMSG;
    cipher_free(cipher);
    return error;
}

static int write_encrypted(struct pages *pages, size_t number, const uint8_t *bytes)
{
    struct page_seal *seal = &pages->seals.items[number];
    uint8_t sealed[PAGE_BYTES + TAG_SIZE];

    seal->salt = id_random();
    struct cipher *cipher = cipher_new(pages->key, FOR_INDEX_PAGE, &seal->salt);
    cipher_encrypt(cipher, number, span_of("", 0), span_of(bytes, PAGE_BYTES), sealed);
    cipher_free(cipher);
    memcpy(seal->tag, sealed + PAGE_BYTES, TAG_SIZE);
    return transfer(pages, pages->table.items[number].slot, sealed, true);
}

int pages_read(struct pages *pages, size_t number, uint8_t bytes[PAGE_BYTES])
{
    const struct page *page =
        number < pages->table.count ? &pages->table.items[number] : &(struct page){0};

    if (page->memory)
        memcpy(bytes, page->memory, PAGE_BYTES);
    else if (!page->slot)
        memset(bytes, 0, PAGE_BYTES);
    if (!page->slot)
        return 0;
    if (pages->key)
        return read_encrypted(pages, number, bytes);
    int error = transfer(pages, page->slot, bytes, false);
    return !error && checksum_of(number, bytes) != page->checksum ? -EBADMSG : error;
}

static void leave_slot(struct pages *pages, struct page *page)
{
    if (!page->slot)
        return;
    pages->slots.items[page->slot - 1] &= (uint8_t)~SLOT_LIVE;
    pages->vacant += !pages->slots.items[page->slot - 1];
    page->slot = 0;
}

static void leave_memory(struct pages *pages, struct page *page)
{
    pages->in_memory -= page->memory != NULL;
    free(page->memory);
    page->memory = NULL;
}

static int add_slot(struct pages *pages)
{
    struct disk_space space;

    if (pages->slots.count >= pages->may_grow_to) {
        /* A directory that was deleted tells nothing, but the file in it still works. */
        if (pages->slots.count > UINT32_MAX - GROWTH_STEP ||
            (pages->disk->space(pages->disk, pages->directory, &space) == 0 &&
             space.available < MIN(LEFT_FREE, space.total / 4) + GROWTH_STEP * PAGE_BYTES))
            return -ENOSPC;
        pages->may_grow_to = pages->slots.count + GROWTH_STEP;
    }
    pages->next_slot = pages->slots.count;
    ARRAY_PUSH(pages->slots, 0);
    pages->vacant++;
    return 0;
}

static int take_slot(struct pages *pages, struct page *page)
{
    int error = pages->vacant ? 0 : add_slot(pages);

    if (error)
        return error;
    uint8_t *slots = pages->slots.items,
            *found = memchr(slots + pages->next_slot, 0, pages->slots.count - pages->next_slot);
    found = found ? found : memchr(slots, 0, pages->next_slot);
    assert(found);
    *found = SLOT_LIVE;
    pages->vacant--;
    pages->next_slot = (size_t)(found - slots) + 1;
    page->slot = (uint32_t)pages->next_slot;
    return 0;
}

static int put_on_disk(struct pages *pages, size_t number, const uint8_t *bytes)
{
    struct page *page = &pages->table.items[number];

    if (page->slot && pages->slots.items[page->slot - 1] != SLOT_LIVE)
        leave_slot(pages, page);
    int error = page->slot ? 0 : take_slot(pages, page);
    if (!error)
        error = pages->key ? write_encrypted(pages, number, bytes)
                           : transfer(pages, page->slot, (uint8_t *)bytes, true);
    if (error) {
        pages->write_error = error;
        return error;
    }
    page->checksum = pages->key ? 0 : checksum_of(number, bytes);
    leave_memory(pages, page);
    return 0;
}

static void put_in_memory(struct pages *pages, struct page *page, const uint8_t *bytes)
{
    leave_slot(pages, page);
    if (!page->memory) {
        page->memory = xrealloc(NULL, 1, PAGE_BYTES);
        pages->in_memory++;
    }
    memmove(page->memory, bytes, PAGE_BYTES);
}

void pages_write(struct pages *pages, size_t number, const uint8_t bytes[PAGE_BYTES])
{
    while (pages->table.count <= number)
        ARRAY_PUSH(pages->table, (struct page){0});
    while (pages->key && pages->seals.count <= number)
        ARRAY_PUSH(pages->seals, (struct page_seal){0});
    /* A dying disk may be slow to refuse, so only pages_put_back tries it again. */
    bool failing = pages->write_error && pages->write_error != -ENOSPC;
    if (!pages->writable || failing || put_on_disk(pages, number, bytes))
        put_in_memory(pages, &pages->table.items[number], bytes);
}

size_t pages_count(const struct pages *pages)
{
    return pages->table.count;
}

void pages_truncate(struct pages *pages, size_t count)
{
    for (; pages->table.count > count; pages->table.count--) {
        leave_slot(pages, &pages->table.items[pages->table.count - 1]);
        leave_memory(pages, &pages->table.items[pages->table.count - 1]);
    }
}

size_t pages_in_memory(const struct pages *pages)
{
    return pages->in_memory;
}

int pages_write_error(const struct pages *pages)
{
    return pages->in_memory ? pages->write_error : 0;
}

bool pages_put_back(struct pages *pages)
{
    for (unsigned moved = 0; pages->writable && pages->in_memory && moved < PUT_BACK_AT_ONCE;) {
        size_t number = pages->next_to_put_back++ % pages->table.count;
        struct page *page = &pages->table.items[number];
        if (!page->memory)
            continue;
        if (put_on_disk(pages, number, page->memory)) {
            leave_slot(pages, page);
            return false;
        }
        moved++;
    }
    pages->write_error = pages_write_error(pages);
    return pages->writable && pages->in_memory;
}

void pages_pin(struct pages *pages, struct buffer *table)
{
    assert(!pages->in_memory);
    put_int(table, pages->slots.count, 4);
    put_int(table, pages->table.count, 4);
    uint8_t *entry = buffer_extend(table, pages->table.count * ENTRY_BYTES);
    FOR_EACH_ITEM(page, pages->table) {
        store_be(entry, page->slot, 4);
        store_be(entry + 4, page->checksum, 8);
        entry += ENTRY_BYTES;
        if (page->slot)
            pages->slots.items[page->slot - 1] |= SLOT_PINNED;
    }
    if (pages->key)
        put_bytes(table, pages->seals.items, pages->table.count * sizeof(struct page_seal));
}

int pages_sync(struct pages *pages)
{
    return pages->disk->sync(pages->disk, pages->file);
}

void pages_unpin(struct pages *pages, bool saved)
{
    pages->vacant = 0;
    FOR_EACH_ITEM(use, pages->slots) {
        bool is_saved = *use & (saved ? SLOT_PINNED : SLOT_SAVED);
        *use = (*use & SLOT_LIVE) | (is_saved ? SLOT_SAVED : 0);
        pages->vacant += !*use;
    }
}

bool pages_load(struct pages *pages, struct reader *table)
{
    size_t slots = take_int(table, 4), count = take_int(table, 4);

    if (table->failed ||
        table->rest.size != count * (ENTRY_BYTES + (pages->key ? sizeof(struct page_seal) : 0)))
        return false;
    for (size_t i = 0; i < count; i++) {
        struct page page = {.slot = (uint32_t)take_int(table, 4)};
        page.checksum = take_int(table, 8);
        /* Each save may double the slots, and no more, so a sound file is never that sparse. */
        if (page.slot > slots || page.slot / 8 > count + GROWTH_STEP)
            return false;
        while (pages->slots.count < page.slot) {
            ARRAY_PUSH(pages->slots, 0);
            pages->vacant++;
        }
        if (page.slot && pages->slots.items[page.slot - 1])
            return false;
        if (page.slot) {
            pages->slots.items[page.slot - 1] = SLOT_LIVE | SLOT_SAVED;
            pages->vacant--;
        }
        ARRAY_PUSH(pages->table, page);
    }
    for (struct page_seal seal; pages->key && pages->seals.count < count;) {
        take_bytes(table, &seal, sizeof(seal));
        ARRAY_PUSH(pages->seals, seal);
    }
    return true;
}

int pages_stop_writing(struct pages *pages, int file)
{
    uint8_t bytes[PAGE_BYTES];
    int error = 0;

    for (size_t number = 0; !error && number < pages->table.count; number++) {
        struct page *page = &pages->table.items[number];
        if (!page->slot || pages->slots.items[page->slot - 1] & SLOT_SAVED)
            continue;
        error = pages_read(pages, number, bytes);
        if (!error)
            put_in_memory(pages, page, bytes);
    }
    if (file != pages->file)
        close_file(pages);
    pages->file = file;
    pages->writable = false;
    return error;
}
