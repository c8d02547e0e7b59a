#include "store/records/shard.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"

#define MAGIC "GSHD"
#define MAGIC_SIZE 4
#define CRC_SIZE ((size_t)4)
#define CHECK_AT_ONCE (4 * MIB) /* A disk stands idle between two reads. */

struct shard_ref shard_ref_of(const struct segment *segment, unsigned shard)
{
    return (struct shard_ref){segment->sealing, shard, segment_shard_size(segment)};
}

void shard_ref_encode(const struct shard_ref *ref, struct buffer *out)
{
    put_int(out, ref->sealing.segment, 8);
    put_int(out, ref->sealing.epoch, 8);
    put_bytes(out, ref->sealing.id.bytes, ID_SIZE);
    put_int(out, ref->shard, 1);
    put_int(out, ref->size, 4);
}

void shard_ref_decode(struct reader *reader, struct shard_ref *ref)
{
    ref->sealing.segment = take_int(reader, 8);
    ref->sealing.epoch = take_int(reader, 8);
    take_bytes(reader, ref->sealing.id.bytes, ID_SIZE);
    ref->shard = take_int(reader, 1);
    ref->size = take_int(reader, 4);
    reader->failed |=
        ref->shard >= CODE_MAX_SHARDS || ref->size == 0 || ref->size > 2 * SEGMENT_LIMIT;
}

unsigned shard_directory_of(uint64_t segment)
{
    return (segment >> 8) & 0xff;
}

struct shard_path shard_path_of(const struct sealing *sealing, unsigned shard)
{
    struct shard_path path;

    snprintf(path.text, sizeof(path.text),
             SHARDS_DIRECTORY "/%02x/%016" PRIx64 "-%016" PRIx64 "-%s.%02x",
             shard_directory_of(sealing->segment), sealing->segment, sealing->epoch,
             id_format(&sealing->id).text, shard);
    return path;
}

bool shard_name_parse(const char *name, struct sealing *sealing, unsigned *shard)
{
    uint64_t number;

    if (!hex_parse(name, 16, &sealing->segment) || name[16] != '-' ||
        !hex_parse(name + 17, 16, &sealing->epoch) || name[33] != '-' ||
        !id_parse(name + 34, &sealing->id) || name[66] != '.' || !hex_parse(name + 67, 2, &number))
        return false;
    *shard = (unsigned)number;
    return name[69] == '\0' || strcmp(name + 69, ".tmp") == 0;
}

uint64_t shard_file_size(uint32_t size)
{
    return size + BLOCKS_IN(size) * CRC_SIZE + SHARD_FOOTER_SIZE;
}

static uint32_t block_seed(const struct shard_ref *ref, uint32_t block)
{
    uint8_t seed[ID_SIZE + 6];

    memcpy(seed, ref->sealing.id.bytes, ID_SIZE);
    store_be(seed + ID_SIZE, ref->shard, 2);
    store_be(seed + ID_SIZE + 2, block, 4);
    return crc32c(0, seed, sizeof(seed));
}

static uint32_t body_block_crc(const struct shard_ref *ref, const struct shard_body *body,
                               uint32_t block)
{
    size_t from = (size_t)block * CHECKED_BLOCK, to = MIN(from + CHECKED_BLOCK, ref->size);
    size_t split = body->parts[0].size;
    uint32_t crc = block_seed(ref, block);

    if (from < split)
        crc = crc32c(crc, body->parts[0].data + from, MIN(to, split) - from);
    if (to > split)
        crc = crc32c(crc, body->parts[1].data + MAX(from, split) - split, to - MAX(from, split));
    return crc;
}

struct blob *shard_make_tail(const struct segment *segment, unsigned shard,
                             const struct shard_body *body, struct digest *digest)
{
    struct shard_ref ref = shard_ref_of(segment, shard);
    struct buffer tail = {0};

    for (uint32_t block = 0; block < BLOCKS_IN(ref.size); block++)
        put_int(&tail, body_block_crc(&ref, body, block), CRC_SIZE);
    *digest = digest_of(buffer_span(&tail));

    size_t footer = tail.size;
    put_bytes(&tail, MAGIC, MAGIC_SIZE);
    put_int(&tail, segment->id, 8);
    put_bytes(&tail, segment->sealing.id.bytes, ID_SIZE);
    put_int(&tail, shard, 2);
    put_int(&tail, segment->code_number, 4);
    put_int(&tail, segment->length, 4);
    put_int(&tail, segment->cell_size, 4);
    put_int(&tail, ref.size, 4);
    put_bytes(&tail, digest->bytes, DIGEST_SIZE);
    put_int(&tail, crc32c(0, tail.data + footer, tail.size - footer), CRC_SIZE);
    struct blob *blob = blob_copy(buffer_span(&tail));
    buffer_free(&tail);
    return blob;
}

bool shard_footer_decode(struct span bytes, struct shard_footer *footer)
{
    struct reader reader = {.rest = bytes};
    bool ours = span_equal(take_span(&reader, MAGIC_SIZE), span_of_text(MAGIC));

    *footer = (struct shard_footer){.sealing.segment = take_int(&reader, 8)};
    take_bytes(&reader, footer->sealing.id.bytes, ID_SIZE);
    footer->shard = take_int(&reader, 2);
    footer->code_number = take_int(&reader, 4);
    footer->length = take_int(&reader, 4);
    footer->cell_size = take_int(&reader, 4);
    footer->size = take_int(&reader, 4);
    take_bytes(&reader, footer->digest.bytes, DIGEST_SIZE);
    uint32_t crc = take_int(&reader, CRC_SIZE);
    return ours && reader_finished(&reader) && crc == crc32c(0, bytes.data, bytes.size - CRC_SIZE);
}

struct job *shard_write(struct shard_destination to, const struct segment *segment, unsigned shard,
                        const struct shard_body *body, struct blob *tail, bool replace)
{
    struct shard_path path = shard_path_of(&segment->sealing, shard);
    char temporary[sizeof(path.text) + 4];

    snprintf(temporary, sizeof(temporary), "%s.tmp", path.text);
    return request_write(to.target, &(struct write_order){
                                        .path = replace ? temporary : path.text,
                                        .publish_as = replace ? path.text : NULL,
                                        .create = true,
                                        .reserve_floor = to.reserve_floor,
                                        .parts = {body->parts[0], body->parts[1], blob_span(tail)},
                                        .owners = {body->owners[0], body->owners[1], tail},
                                        .priority = JOB_STORE,
                                    });
}

int shard_read_blocks(struct job *job, int file, const struct shard_ref *ref, uint32_t first,
                      uint32_t count, uint8_t *data, bool *bad)
{
    uint64_t offset = (uint64_t)first * CHECKED_BLOCK;
    size_t size = MIN((size_t)count * CHECKED_BLOCK, ref->size - offset);
    uint8_t *crcs = xcalloc(count, CRC_SIZE);
    bool unreadable = false;
    ssize_t got = file_salvage(job, file, data, size, offset, &unreadable);
    ssize_t got_crcs = got < 0 ? got
                               : file_salvage(job, file, crcs, count * CRC_SIZE,
                                              ref->size + first * CRC_SIZE, &unreadable);
    int failed = (int)MIN(got_crcs, 0);

    for (uint32_t i = 0; got_crcs >= 0 && i < count; i++) {
        size_t from = (size_t)i * CHECKED_BLOCK, to = MIN(from + CHECKED_BLOCK, size);
        /* The disk put them in no cache, and the checksum reads a block in three places at once. */
        prefetch(data + to, MIN(CHECKED_BLOCK, size - to));
        bad[i] = to > (size_t)got || (i + 1) * CRC_SIZE > (size_t)got_crcs ||
                 crc32c(block_seed(ref, first + i), data + from, to - from) !=
                     load_be(crcs + i * CRC_SIZE, CRC_SIZE);
        failed += bad[i];
    }
    free(crcs);
    /* A disk that has died is not one with rot. */
    return unreadable && label_blame(job, -EIO) == -ENODEV ? -ENODEV : failed;
}

int shard_warm_table(struct job *job, int file, const struct shard_ref *ref)
{
    struct blob *table = blob_new(BLOCKS_IN(ref->size) * CRC_SIZE);
    ssize_t got = file_read(job, file, table->data, table->size, ref->size);

    blob_drop(table);
    return (int)MIN(got, 0);
}

/* Makes the table that the cells should have. */
static int sum_cells(struct job *job, int file, const struct shard_ref *ref, struct buffer *table)
{
    struct blob *data = blob_new(MIN(ref->size, CHECK_AT_ONCE));
    int error = 0;

    for (size_t offset = 0; !error && offset < ref->size; offset += data->size) {
        size_t size = MIN(data->size, ref->size - offset);
        ssize_t got = file_salvage(job, file, data->data, size, offset, &(bool){false});
        error = got < 0 ? (int)got : (size_t)got < size ? -EBADMSG : 0;
        for (size_t at = 0; !error && at < size; at += CHECKED_BLOCK)
            put_int(table,
                    crc32c(block_seed(ref, (uint32_t)((offset + at) / CHECKED_BLOCK)),
                           data->data + at, MIN(CHECKED_BLOCK, size - at)),
                    CRC_SIZE);
    }
    blob_drop(data);
    return error;
}

static int check_tail(struct job *job, int file, const struct shard_ref *ref, struct span table,
                      const struct digest *digest)
{
    /* One byte more, to see that the file ends there. */
    struct blob *tail = blob_new(table.size + SHARD_FOOTER_SIZE + 1);
    ssize_t got = file_salvage(job, file, tail->data, tail->size, ref->size, &(bool){false});
    struct shard_footer footer;
    bool sound =
        got > (ssize_t)table.size && span_equal(span_of(tail->data, table.size), table) &&
        shard_footer_decode(span_of(tail->data + table.size, (size_t)got - table.size), &footer) &&
        footer.shard == ref->shard && id_equal(&footer.sealing.id, &ref->sealing.id) &&
        digest_equal(&footer.digest, digest);

    blob_drop(tail);
    return got < 0 ? (int)got : sound ? 0 : -EBADMSG;
}

/* From the front to the back, with no seek. */
static int run_verification(struct job *job)
{
    struct shard_verification *verification = (struct shard_verification *)job;
    const struct shard_ref *ref = &verification->ref;
    int file = file_open(job, shard_path_of(&ref->sealing, ref->shard).text, DISK_READ);
    struct buffer table = {0};

    if (file < 0)
        return label_blame(job, file);
    int error = sum_cells(job, file, ref, &table);
    if (!error) {
        verification->digest = digest_of(buffer_span(&table));
        error = check_tail(job, file, ref, buffer_span(&table), &verification->digest);
    }
    buffer_free(&table);
    return label_blame(job, file_close(job, file, error));
}

struct shard_verification *shard_verify(struct target target, const struct shard_ref *ref)
{
    struct shard_verification *verification =
        job_new(sizeof(*verification), run_verification, NULL);

    verification->ref = *ref;
    job_submit(&verification->job, target, JOB_SWEEP);
    return verification;
}
