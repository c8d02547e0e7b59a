#include "meta/epoch.h"

#include <errno.h>

struct epoch {
    uint64_t first;
    struct id id;
    bool forced;
};

void epoch_record(struct meta *meta)
{
    struct buffer value = {0};

    put_int(&value, meta->epoch.counter, 8);
    put_bytes(&value, meta->epoch.id.bytes, ID_SIZE);
    put_bytes(&value, meta->head.digest.bytes, DIGEST_SIZE);
    put_int(&value, meta->epoch.forced, 1);
    meta_put_buffer(meta, key_numbered(KEY_EPOCH, meta->head.number + 1), &value);
}

static struct epoch decode(const struct scan *scan)
{
    struct reader reader = {.rest = scan->value};
    struct epoch epoch = {.first = key_number(&scan->key, 0)};

    take_int(&reader, 8);
    take_bytes(&reader, epoch.id.bytes, ID_SIZE);
    take_span(&reader, DIGEST_SIZE);
    epoch.forced = take_int(&reader, 1);
    return epoch;
}

/* An epoch writes only one commit with each number, so the two together name a commit. */
static bool on_chain(struct meta *meta, const struct id *epoch_id, uint64_t number)
{
    struct scan scan = scan_from(key_numbered(KEY_EPOCH, number), 1);

    if (id_equal(epoch_id, &meta->epoch.id))
        return true;
    if (number > meta->head.number || !scan_floor(meta->index, &scan))
        return false;
    struct epoch epoch = decode(&scan);
    return id_equal(&epoch.id, epoch_id);
}

static bool forced_since(struct meta *meta, uint64_t number)
{
    struct scan scan = scan_from(key_numbered(KEY_EPOCH, number), 1);

    while (scan_next(meta->index, &scan))
        if (decode(&scan).forced)
            return true;
    return false;
}

/* Whether the commit before this one is off our chain as well. */
static bool second_in_a_row(struct meta *meta, const struct survey *survey,
                            const struct commit_header *commit)
{
    if (!(commit->flags & COMMIT_OPENS))
        return !on_chain(meta, &commit->epoch_id, commit->number - 1);
    FOR_EACH_ITEM(place, survey->places)
        if (place->kind == RECORD_COMMIT && digest_equal(&place->header.digest, &commit->previous))
            return !on_chain(meta, &place->header.epoch_id, place->header.number);
    return false;
}

static const char *name_on_chain(const struct meta *meta, const struct survey *survey)
{
    const char *name = "another backend";

    FOR_EACH_MEMBER(member, meta)
        if (member->holds_head && !id_equal(&member->id, &survey->target.member))
            name = member->name;
    return name;
}

int epoch_judge(struct meta *meta, const struct survey *survey)
{
    FOR_EACH_ITEM(place, survey->places) {
        const struct commit_header *commit = &place->header;
        if (place->kind == RECORD_CHECKPOINT_PART ||
            on_chain(meta, &commit->epoch_id, commit->number))
            continue;
        /* A checkpoint is published only once the commit that it names was acknowledged. */
        if (place->kind == RECORD_COMMIT && !(commit->flags & COMMIT_FORCED) &&
            !forced_since(meta, commit->number) && !second_in_a_row(meta, survey, commit))
            continue;

        const struct member *member = roster_find(meta, &survey->target.member);
        struct why why;
        why_set(&why,
                "the histories on %s and on %s have diverged: each holds changes that the other "
                "lacks, and neither was erased; save what you need with 'galloper extract --from "
                "BACKEND', then choose one with 'galloper fsck -y --keep BACKEND CONF'",
                name_on_chain(meta, survey),
                member && member->recorded ? member->name : backend_path(survey->target.backend));
        meta->diverged = true;
        meta_stop(meta, &why);
        return -EUCLEAN;
    }
    return 0;
}
