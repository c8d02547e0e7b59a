#include "store/read/piece.h"

#include <errno.h>
#include <string.h>

#include "backend/file.h"
#include "backend/label.h"

static int run_piece(struct job *job)
{
    struct piece *piece = (struct piece *)job;
    int file = file_open(job, shard_path_of(&piece->ref.sealing, piece->ref.shard).text, DISK_READ);

    if (file < 0)
        return label_blame(job, file);
    if (!piece->count)
        return file_close(job, file, shard_warm_table(job, file, &piece->ref));
    piece->bytes = blob_new((size_t)piece->count * CHECKED_BLOCK);
    int bad = shard_read_blocks(job, file, &piece->ref, piece->first, piece->count,
                                piece->bytes->data, piece->bad);
    piece->bad_count = (unsigned)MAX(bad, 0);
    return label_blame(job, file_close(job, file, bad));
}

static void release_piece(struct job *job)
{
    blob_drop(((struct piece *)job)->bytes);
}

struct piece *piece_start(struct target target, const struct shard_ref *ref, uint32_t first,
                          uint32_t count, enum job_priority priority)
{
    struct piece *piece = job_new(sizeof(*piece) + count * sizeof(bool), run_piece, release_piece);

    piece->job.is_read = true;
    piece->ref = *ref;
    piece->first = first;
    piece->count = count;
    job_submit(&piece->job, target, priority);
    return piece;
}

bool piece_is_of(const struct piece *piece, const struct shard_ref *ref)
{
    return piece->ref.shard == ref->shard && id_equal(&piece->ref.sealing.id, &ref->sealing.id);
}

bool piece_covers(const struct piece *piece, const struct shard_ref *ref, uint32_t block)
{
    return block - piece->first < piece->count && piece_is_of(piece, ref);
}

uint64_t piece_disk_bytes(const struct piece *piece)
{
    uint64_t start = (uint64_t)piece->first * CHECKED_BLOCK;

    return MIN((uint64_t)piece->count * CHECKED_BLOCK, piece->ref.size - start) +
           (uint64_t)piece->count * 4;
}

int pieces_read(struct target target, const struct shard_ref *ref, uint32_t offset, uint32_t length,
                uint8_t *out, uint64_t *read_bytes)
{
    int error = 0;

    while (!error && length > 0) {
        uint32_t first = offset / CHECKED_BLOCK, within = offset % CHECKED_BLOCK;
        struct piece *piece = piece_start(
            target, ref, first, MIN(BLOCKS_IN(within + length), PIECE_BLOCKS), JOB_URGENT);
        uint32_t part = MIN(length, piece->count * CHECKED_BLOCK - within);
        error = job_wait(&piece->job);
        if (!error && piece->bad_count)
            error = -EBADMSG;
        if (!error)
            out = mempcpy(out, piece->bytes->data + within, part);
        *read_bytes += piece_disk_bytes(piece);
        offset += part;
        length -= part;
        job_drop(&piece->job);
    }
    return error;
}
