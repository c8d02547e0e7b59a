#include "snapshot/usage.h"

#include "fs/layers.h"
#include "fs/saved.h"
#include "store/records.h"
#include "store/write.h"

#define SHARED UINT32_MAX /* In place of a snapshot: the live tree, or several. */

/* A range of a segment, and who sees it through one reference. */
struct claim {
    uint32_t from, to, holder;
};

typedef ARRAY(struct claim) claim_list;
typedef ARRAY(struct waste) segment_list;

static segment_list list_unsealed(const struct fs *fs)
{
    const struct unsealed *unsealed;
    segment_list list = {0};

    TAILQ_FOREACH(unsealed, &fs->store->unsealed, link)
        if (fs->snapshots.table.count)
            ARRAY_PUSH(
                list, (struct waste){.segment = unsealed->pin.segment, .length = unsealed->length});
    return list;
}

uint64_t usage_of_all(struct fs *fs)
{
    segment_list unsealed = list_unsealed(fs);
    uint64_t bytes = fs->store->held_bytes;

    FOR_EACH_ITEM(item, unsealed)
        bytes += liveness_held_bytes(fs->store, item->segment, item->length);
    free(unsealed.items);
    return bytes;
}

/* Whether a snapshot has those bytes from that layer. `*end` is lowered to where that changes. */
static bool sees(struct fs *fs, const struct snapshot *snapshot, uint64_t layer, uint64_t at,
                 uint64_t *end)
{
    if (!snapshot || live_number(layer) >= snapshot->next_inode)
        return false;
    struct stretch stretch =
        layers_look_saved(fs, number_in(snapshot->id, live_number(layer)), at, *end);
    *end = stretch.end;
    return stretch.layer == snapshot_of(layer);
}

/* A layer shows through to earlier snapshots until one has its own, so the last two tell all. */
static void add_claims(struct fs *fs, const struct backref *ref, claim_list *claims)
{
    const struct snapshot *last = snapshot_before(fs, snapshot_of(ref->inode) + 1);
    uint64_t start = ref->file_offset;

    if (!snapshot_of(ref->inode)) {
        ARRAY_PUSH(*claims, (struct claim){ref->offset, ref->offset + ref->length, SHARED});
        return;
    }
    for (uint64_t at = start, end; at < start + ref->length; at = end) {
        end = start + ref->length;
        if (!sees(fs, last, ref->inode, at, &end))
            continue;
        bool is_shared = sees(fs, snapshot_before(fs, last->id), ref->inode, at, &end);
        ARRAY_PUSH(*claims, (struct claim){ref->offset + (uint32_t)(at - start),
                                           ref->offset + (uint32_t)(end - start),
                                           is_shared ? SHARED : last->id});
    }
}

static int by_start(const void *a, const void *b)
{
    return ORDER_OF(((const struct claim *)a)->from, ((const struct claim *)b)->from);
}

static void credit(struct map *freed, uint32_t holder, uint64_t bytes)
{
    uint64_t *total = map_get(freed, KEY_OF(holder));

    if (total)
        *total += bytes;
    else if (bytes && holder != SHARED)
        map_put(freed, KEY_OF(holder), xmemdup(&bytes, sizeof(bytes)));
}

/* Credits each holder with what no other claims. */
static void sweep(claim_list *claims, struct map *freed)
{
    struct claim farthest = {0};
    uint32_t others_reach = 0, at = 0;

    ARRAY_SORT(*claims, by_start);
    ARRAY_PUSH(*claims, (struct claim){UINT32_MAX, UINT32_MAX, SHARED});
    FOR_EACH_ITEM(claim, *claims) {
        credit(freed, farthest.holder,
               left_after(MIN(claim->from, farthest.to), MAX(at, others_reach)));
        at = claim->from;
        if (claim->holder != farthest.holder)
            others_reach = MAX(others_reach, MIN(claim->to, farthest.to));
        if (claim->to > farthest.to)
            farthest = *claim;
    }
}

static void count_segment(struct fs *fs, uint64_t segment, struct map *freed)
{
    claim_list claims = {0};
    struct backref ref;

    for (struct scan scan = backref_scan(segment); backref_next(fs->store, &scan, &ref);
         meta_breathe(fs->meta))
        add_claims(fs, &ref, &claims);
    struct segment sealed;
    if (segment_get(fs->store, segment, &sealed))
        FOR_EACH_ITEM(claim, claims)
            *claim = (struct claim){segment_packed_offset(&sealed, claim->from),
                                    segment_packed_offset(&sealed, claim->to), claim->holder};
    sweep(&claims, freed);
    free(claims.items);
}

void usage_of_each(struct fs *fs, struct map *freed)
{
    liveness_count(fs->store);
    segment_list unsealed = list_unsealed(fs);
    FOR_EACH_ITEM(item, unsealed)
        count_segment(fs, item->segment, freed);
    for (struct scan scan = scan_under(key_of(KEY_HELD)); scan_next(fs->meta->index, &scan);) {
        bool is_counted = false;
        FOR_EACH_ITEM(item, unsealed)
            is_counted |= item->segment == key_number(&scan.key, 0);
        if (!is_counted)
            count_segment(fs, key_number(&scan.key, 0), freed);
    }
    free(unsealed.items);
}
