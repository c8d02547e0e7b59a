#include "store/read/decrypt.h"

#include <errno.h>
#include <string.h>

#define UNITS_AT_ONCE 80 /* The kernel's reads fit, and stay in the processor's cache. */
#define MOST_TRIES 2000  /* Sets of shards to do without, for one unit. */

/* The stored bytes of so many units. */
static struct range stored_range(const struct hold *hold, uint32_t first, uint32_t count)
{
    uint32_t start = first * STORED_UNIT;

    return (struct range){start,
                          MIN(count * STORED_UNIT, segment_stored_size(&hold->segment) - start)};
}

void decrypt_want(struct hold *hold, uint32_t offset, uint32_t length)
{
    uint32_t first = offset / PACKED_UNIT;
    struct range range =
        hold->segment.is_encrypted && length
            ? stored_range(hold, first, howmany(offset + length, PACKED_UNIT) - first)
            : (struct range){offset, length};

    decode_want(hold, (uint32_t)range.offset, (uint32_t)range.length);
}

static bool open_unit(struct hold *hold, uint32_t unit, const uint8_t *stored, uint8_t *out)
{
    return cipher_decrypt(hold->cipher, unit, span_of("", 0),
                          span_of(stored, stored_range(hold, unit, 1).length), out);
}

struct search {
    struct hold *hold;
    uint32_t unit;
    shard_set holders; /* One of these is forged; or if there are none, any may be. */
    unsigned tries;
};

static bool try_without(struct search *search, shard_set shards, uint8_t *out)
{
    struct hold *hold = search->hold;
    struct range range = stored_range(hold, search->unit, 1);
    uint8_t stored[STORED_UNIT];

    shards &= ~hold->absent;
    if (!shards || (search->holders && !(shards & search->holders)))
        return false;
    search->tries++;
    hold->absent |= shards;
    bool is_genuine =
        decode_read(hold, (uint32_t)range.offset, (uint32_t)range.length, stored, NULL) == 0 &&
        open_unit(hold, search->unit, stored, out);
    hold->absent &= ~shards;
    if (is_genuine) {
        FOR_EACH_SHARD(shard, shards & ~hold->forged)
            hold->bad_blocks[shard]++;
        hold->forged = shards;
    }
    return is_genuine;
}

/* Tries `chosen` with each set of `more` shards from `first` on. */
static bool try_sets(struct search *search, shard_set chosen, unsigned first, unsigned more,
                     uint8_t *out)
{
    if (!more)
        return try_without(search, chosen, out);
    for (unsigned shard = first;
         shard < search->hold->segment.code->shards && search->tries < MOST_TRIES; shard++)
        if (!(search->hold->absent & SHARD(shard)) &&
            try_sets(search, chosen | SHARD(shard), shard + 1, more - 1, out))
            return true;
    return false;
}

/* Checksums cannot tell which shard lies, so it decodes without more and more of them. */
static bool outwit_forgery(struct hold *hold, uint32_t unit, uint8_t *out)
{
    const struct code *code = hold->segment.code;
    struct range range = stored_range(hold, unit, 1);
    struct search search = {.hold = hold, .unit = unit};

    for (uint32_t at = 0; at < range.length;) {
        struct plain_run run = segment_locate(&hold->segment, (uint32_t)range.offset + at,
                                              (uint32_t)range.length - at);
        search.holders |= SHARD(run.shard);
        at += run.length;
    }
    FOR_EACH_SHARD(shard, search.holders)
        if (hold->absent & SHARD(shard) ||
            (hold->bad_blocks[shard] && !(hold->forged & SHARD(shard))))
            search.holders = 0;
    bool found = try_without(&search, hold->forged, out);
    for (unsigned size = 1;
         !found && size <= MIN(code->shards - code->columns / code->cells, code->tolerance + 1);
         size++)
        found = try_sets(&search, 0, 0, size, out);
    return found;
}

static bool overlaps(const range_list *list, struct range range)
{
    FOR_EACH_ITEM(item, *list)
        if (item->offset < range.offset + range.length &&
            range.offset < item->offset + item->length)
            return true;
    return false;
}

/* At most UNITS_AT_ONCE of them. */
static bool read_units(struct hold *hold, uint32_t from, uint32_t to, uint8_t *out,
                       range_list *lost)
{
    uint32_t first = from / PACKED_UNIT, count = howmany(to, PACKED_UNIT) - first;
    struct range range = stored_range(hold, first, count);
    uint8_t *spare = xrealloc(NULL, range.length, 1), part[PACKED_UNIT];
    range_list gaps = {0};
    bool whole = true;

    hold->reread = to % PACKED_UNIT ? STORED_UNIT : 0;
    const uint8_t *stored =
        decode_borrow(hold, (uint32_t)range.offset, (uint32_t)range.length, spare, &gaps);
    for (uint32_t unit = first; unit < first + count; unit++) {
        uint32_t start = MAX(from, unit * PACKED_UNIT),
                 length = MIN(to, (unit + 1) * PACKED_UNIT) - start;
        uint8_t *plain = length == PACKED_UNIT ? out + (start - from) : part;
        bool is_good =
            !overlaps(&gaps, stored_range(hold, unit, 1)) &&
            (open_unit(hold, unit, stored + (size_t)(unit - first) * STORED_UNIT, plain) ||
             outwit_forgery(hold, unit, plain));
        if (is_good && plain == part)
            memcpy(out + (start - from), part + start % PACKED_UNIT, length);
        if (!is_good && lost)
            range_append(lost, start, length);
        whole &= is_good;
    }
    free(gaps.items);
    free(spare);
    return whole;
}

int decrypt_read(struct hold *hold, uint32_t offset, uint32_t length, uint8_t *out,
                 range_list *lost)
{
    bool whole = true;

    if (!hold->segment.is_encrypted)
        return decode_read(hold, offset, length, out, lost);
    /* Before the first wait, while the disks are still busy. */
    if (!hold->cipher)
        hold->cipher = cipher_new(hold->store->meta->key, FOR_SEGMENT, &hold->segment.sealing.id);
    for (uint32_t from = offset, to; from < offset + length; from = to) {
        to = MIN(offset + length, (from / PACKED_UNIT + UNITS_AT_ONCE) * PACKED_UNIT);
        whole &= read_units(hold, from, to, out + (from - offset), lost);
    }
    return whole ? 0 : -EIO;
}
