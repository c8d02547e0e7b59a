/*
 * A shard's file: its cells, a CRC32C for each 4 KiB of them, and a footer. Each CRC is seeded
 * from the sealing id, the shard and the block, so a stale or misplaced block fails it too.
 * Nothing here takes a lock.
 */
#pragma once

#include "backend/request.h"
#include "store/records/segment.h"

#define CHECKED_BLOCK 4096U
#define BLOCKS_IN(bytes) (((bytes) + CHECKED_BLOCK - 1) / CHECKED_BLOCK)
#define SHARD_FOOTER_SIZE 82

/* All that is needed to find and check one shard's file. */
struct shard_ref {
    struct sealing sealing;
    unsigned shard;
    uint32_t size; /* Of its cells. */
};

struct shard_path {
    char text[96];
};

struct shard_ref shard_ref_of(const struct segment *segment, unsigned shard);
void shard_ref_encode(const struct shard_ref *ref, struct buffer *out);
/* Fails the reader for one that no segment could have. */
void shard_ref_decode(struct reader *reader, struct shard_ref *ref);
struct shard_path shard_path_of(const struct sealing *sealing, unsigned shard);
#define SHARD_DIRECTORIES 256
/* Which of the directories under shards/ holds a segment. Neighbours share one. */
unsigned shard_directory_of(uint64_t segment);
bool shard_name_parse(const char *name, struct sealing *sealing, unsigned *shard);
uint64_t shard_file_size(uint32_t size);

/* A shard's cells in memory: original ones, then parity. Either part may be empty. */
struct shard_body {
    struct span parts[2];
    struct blob *owners[2];
};

/* Returns the table of checksums with the footer after it, and sets the table's digest. */
struct blob *shard_make_tail(const struct segment *segment, unsigned shard,
                             const struct shard_body *body, struct digest *digest);

struct shard_destination {
    struct target target;
    uint64_t reserve_floor;
};

/* With `replace`, the file gets its name only once it is whole. */
struct job *shard_write(struct shard_destination to, const struct segment *segment, unsigned shard,
                        const struct shard_body *body, struct blob *tail, bool replace);

struct shard_footer {
    struct sealing sealing;
    unsigned shard;
    uint32_t code_number, length, cell_size, size;
    struct digest digest;
};

bool shard_footer_decode(struct span bytes, struct shard_footer *footer);

/*
 * For a running job: reads blocks, and sets bad[i] for each that fails its checksum or is not
 * there. Returns how many are bad.
 */
int shard_read_blocks(struct job *job, int file, const struct shard_ref *ref, uint32_t first,
                      uint32_t count, uint8_t *data, bool *bad);
/* For a running job: reads the table of checksums only so that the kernel has it cached. */
int shard_warm_table(struct job *job, int file, const struct shard_ref *ref);

/* Reads a whole file. The result is -EBADMSG unless every byte agrees with its own checksums. */
struct shard_verification {
    struct job job;
    struct shard_ref ref;
    struct digest digest; /* Of those checksums, for the caller to compare with the record's. */
};

struct shard_verification *shard_verify(struct target target, const struct shard_ref *ref);
