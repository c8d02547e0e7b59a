#include "support/forgery.h"

#include "store/records.h"

struct buffer forgery_load(struct sim *sim, const char *path)
{
    struct disk *disk = sim_disk(sim);
    struct buffer bytes = {0};
    size_t size = sim_file_size(sim, path);
    int file = disk->open(disk, path, DISK_READ);

    REQUIRE(file >= 0 &&
                disk->read(disk, file, buffer_extend(&bytes, size), size, 0) == (ssize_t)size &&
                !disk->close(disk, file),
            "cannot read %s", path);
    return bytes;
}

void forgery_store(struct sim *sim, const char *path, struct buffer bytes)
{
    struct disk *disk = sim_disk(sim);

    sim_truncate(sim, path, 0);
    int file = disk->open(disk, path, DISK_WRITE);
    REQUIRE(file >= 0 &&
                disk->write(disk, file, bytes.data, bytes.size, 0) == (ssize_t)bytes.size &&
                !disk->sync(disk, file) && !disk->close(disk, file),
            "cannot write %s", path);
    buffer_free(&bytes);
}

char *forgery_shard_path(struct sim *sim, unsigned device, size_t nth)
{
    disk_listing shards = sim_find(sim, device, "/shards/");

    REQUIRE(nth < shards.count, "there is no such shard");
    char *path = xstrdup(shards.items[nth].name);
    disk_listing_free(&shards);
    return path;
}

void forgery_store_shard(struct sim *sim, const char *path, struct buffer bytes)
{
    struct shard_footer footer;
    struct code code = {0};
    struct segment segment = {.code = &code};
    unsigned shard;

    REQUIRE(shard_footer_decode(
                span_of(bytes.data + bytes.size - SHARD_FOOTER_SIZE, SHARD_FOOTER_SIZE), &footer) &&
                shard_name_parse(strrchr(path, '/') + 1, &segment.sealing, &shard),
            "that is no shard");
    segment.id = segment.sealing.segment;
    segment.cell_size = footer.cell_size;
    code.cells = footer.size / footer.cell_size;
    bytes.size = footer.size;
    struct blob *tail = shard_make_tail(
        &segment, shard, &(struct shard_body){.parts = {buffer_span(&bytes)}}, &footer.digest);
    put_bytes(&bytes, tail->data, tail->size);
    blob_drop(tail);
    forgery_store(sim, path, bytes);
}

void forgery_rewrite_journal(struct sim *sim, const char *path,
                             void (*change)(record_list *records))
{
    struct buffer old = forgery_load(sim, path), fresh = {0};
    record_list records = {0};
    struct journal_name name;
    struct span payload;

    REQUIRE(journal_name_parse(strrchr(path, '/') + 1, &name), "that is no journal file");
    for (size_t at = 0; frame_open(span_of(old.data + at, old.size - at), &name, at, &payload);
         at += FRAME_HEADER_SIZE + payload.size)
        ARRAY_PUSH(records, (struct buffer){xmemdup(payload.data, payload.size), payload.size,
                                            payload.size});
    change(&records);
    FOR_EACH_ITEM(record, records) {
        if (record->size && record->data[0] == RECORD_COMMIT)
            memcpy(
                record->data + 1,
                digest_of(span_of(record->data + 1 + DIGEST_SIZE, record->size - 1 - DIGEST_SIZE))
                    .bytes,
                DIGEST_SIZE);
        if (record->size)
            frame_put(&fresh, &name, 0, buffer_span(record));
        buffer_free(record);
    }
    forgery_store(sim, path, fresh);
    free(records.items);
    buffer_free(&old);
}
