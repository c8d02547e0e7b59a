#include "meta/frame.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"

#define MAGIC "GFRM"
#define MAGIC_SIZE 4
#define WINDOW MIB
#define FIRST_GLANCE 512

static const char *const suffixes[] = {".log", ".checkpoint", ".tmp"};

struct journal_name journal_name_new(enum journal_file_kind kind, uint64_t epoch, uint64_t number)
{
    struct journal_name name = {.kind = kind, .epoch = epoch, .number = number};
    struct id random = id_random();

    snprintf(name.text, sizeof(name.text), "%016" PRIx64 "-%016" PRIx64 "-%016" PRIx64 "%s", epoch,
             number, load_be(random.bytes, 8), suffixes[kind]);
    return name;
}

bool journal_name_parse(const char *text, struct journal_name *name)
{
    uint64_t random;

    if (!hex_parse(text, 16, &name->epoch) || text[16] != '-' ||
        !hex_parse(text + 17, 16, &name->number) || text[33] != '-' ||
        !hex_parse(text + 34, 16, &random))
        return false;
    for (size_t kind = 0; kind < COUNT_OF(suffixes); kind++)
        if (strcmp(text + 50, suffixes[kind]) == 0) {
            name->kind = (enum journal_file_kind)kind;
            snprintf(name->text, sizeof(name->text), "%s", text);
            return true;
        }
    return false;
}

struct journal_path journal_path_of(const struct journal_name *name)
{
    struct journal_path path;

    snprintf(path.text, sizeof(path.text), JOURNAL_DIRECTORY "/%s", name->text);
    return path;
}

static uint32_t header_crc(const struct journal_name *file, uint64_t offset, const uint8_t *header)
{
    uint8_t place[8];

    store_be(place, offset, 8);
    return crc32c(crc32c(crc32c(0, file->text, strlen(file->text)), place, 8), header, 16);
}

void frame_put_header(struct buffer *out, const struct journal_name *file, uint64_t offset,
                      size_t payload_size, uint32_t payload_crc)
{
    put_bytes(out, MAGIC, MAGIC_SIZE);
    put_int(out, payload_size, 8);
    put_int(out, payload_crc, 4);
    put_int(out, header_crc(file, offset, out->data + out->size - 16), 4);
}

void frame_put(struct buffer *out, const struct journal_name *file, uint64_t base,
               struct span payload)
{
    frame_put_header(out, file, base + out->size, payload.size,
                     crc32c(0, payload.data, payload.size));
    put_bytes(out, payload.data, payload.size);
}

static bool header_is_sound(struct span bytes, const struct journal_name *file, uint64_t offset)
{
    return bytes.size >= FRAME_HEADER_SIZE && memcmp(bytes.data, MAGIC, MAGIC_SIZE) == 0 &&
           load_be(bytes.data + 16, 4) == header_crc(file, offset, bytes.data);
}

uint64_t frame_size(struct span bytes, const struct journal_name *file, uint64_t offset)
{
    return header_is_sound(bytes, file, offset) ? FRAME_HEADER_SIZE + load_be(bytes.data + 4, 8)
                                                : 0;
}

bool frame_open(struct span bytes, const struct journal_name *file, uint64_t offset,
                struct span *payload)
{
    if (!header_is_sound(bytes, file, offset) ||
        load_be(bytes.data + 4, 8) > bytes.size - FRAME_HEADER_SIZE)
        return false;
    *payload = span_of(bytes.data + FRAME_HEADER_SIZE, load_be(bytes.data + 4, 8));
    return load_be(bytes.data + 12, 4) == crc32c(0, payload->data, payload->size);
}

struct window {
    struct job *job;
    int file, error;
    uint64_t file_size, start, width;
    struct buffer bytes;
    bool unreadable;
};

/* The bytes from `offset` on: at least `size`, unless the file ends first. */
static struct span view(struct window *window, uint64_t offset, uint64_t size)
{
    size = MIN(size, window->file_size - offset);
    if (offset < window->start || offset + size > window->start + window->bytes.size) {
        size = MIN(MAX(size, window->width), window->file_size - offset);
        window->width = MIN(8 * window->width, WINDOW);
        window->bytes.size = 0;
        window->start = offset;
        ssize_t got = file_salvage(window->job, window->file, buffer_extend(&window->bytes, size),
                                   size, offset, &window->unreadable);
        window->error = (int)MIN(got, 0);
        window->bytes.size = (size_t)MAX(got, 0);
        if (window->bytes.size < size)
            window->file_size = offset + window->bytes.size;
    }
    size_t skipped = offset - window->start;
    return span_of(window->bytes.data + skipped, window->bytes.size - skipped);
}

/* Returns how far to go on: past a frame, or to the next byte that may start one. */
static uint64_t scan_step(struct window *window, const struct journal_name *file, uint64_t offset,
                          struct frame_scan *scan)
{
    struct span bytes = view(window, offset, FRAME_HEADER_SIZE), payload;

    if (header_is_sound(bytes, file, offset) &&
        load_be(bytes.data + 4, 8) <= MIN(window->file_size - offset, scan->largest - 1)) {
        bytes = view(window, offset, FRAME_HEADER_SIZE + load_be(bytes.data + 4, 8));
        if (frame_open(bytes, file, offset, &payload) && scan->visit(scan, offset, payload)) {
            scan->damaged |= scan->torn && !scan->adrift;
            scan->torn = scan->adrift = false;
            return FRAME_HEADER_SIZE + payload.size;
        }
    }
    if (scan->stops_at_zeros && !scan->torn && bytes.size >= MAGIC_SIZE &&
        !load_be(bytes.data, MAGIC_SIZE))
        return window->file_size - offset;
    size_t skip = 0;
    while (skip < bytes.size && (skip == 0 || bytes.data[skip] != (uint8_t)MAGIC[0]))
        scan->torn |= bytes.data[skip++] != 0;
    return skip;
}

int frames_scan(struct job *job, const struct journal_name *file, struct frame_scan *scan)
{
    struct journal_path path = journal_path_of(file);
    struct window window = {.job = job, .width = scan->stops_at_zeros ? FIRST_GLANCE : WINDOW};

    window.file = file_open(job, path.text, DISK_READ_LATEST);
    if (window.file < 0)
        return window.file;
    window.error = file_size(job, path.text, &window.file_size);
    scan->adrift = scan->tail && window.file_size > MAX(scan->tail, scan->large);
    if (scan->adrift)
        scan->from = window.file_size - scan->tail;
    for (uint64_t offset = scan->from; offset < window.file_size && !window.error;)
        offset += scan_step(&window, file, offset, scan);
    scan->unreadable = window.unreadable;
    scan->damaged |= window.unreadable;
    buffer_free(&window.bytes);
    return file_close(job, window.file, window.error);
}
