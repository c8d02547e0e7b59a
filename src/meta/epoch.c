#include "meta/epoch.h"

#include <errno.h>
#include <stdio.h>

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

static bool may_have_counted(struct meta *meta, const struct place *place)
{
    const struct commit_header *commit = &place->header;

    if (place->kind == RECORD_CHECKPOINT_PART || on_chain(meta, &commit->epoch_id, commit->number))
        return false;
    /* A checkpoint is published only once the commit that it names was acknowledged. */
    return place->kind != RECORD_COMMIT || commit->flags & COMMIT_FORCED ||
           forced_since(meta, commit->number) || second_in_a_row(meta, place->survey, commit);
}

static const char *name_of_holder(const struct meta *meta, const struct survey *survey)
{
    FOR_EACH_SITE(site, meta)
        if (site->backend == survey->target.backend)
            return site->settings.name;
    return backend_path(survey->target.backend);
}

static bool has_successor(const struct history *history, const struct commit_header *commit)
{
    FOR_EACH_ITEM(survey, history->surveys)
        FOR_EACH_ITEM(place, (*survey)->places)
            if (place->kind == RECORD_COMMIT &&
                digest_equal(&place->header.previous, &commit->digest))
                return true;
    return false;
}

/* What `--from` takes for the history that ends with this epoch; "" if none does, or it is gone. */
static void name_side(const struct meta *meta, const struct history *history,
                      const struct place *place, char name[MAX_NAME_LENGTH + 1])
{
    struct history_name own = history_name_of(&place->header);
    const struct commit_header *last = history_find(history, own.text);
    const struct history alone = {.surveys = {(struct survey **)&place->survey, 1, 1}};

    name[0] = '\0';
    if (has_successor(history, last))
        return;
    if (history_is_whole(history, &last->digest))
        snprintf(name, MAX_NAME_LENGTH + 1, "%s", own.text);
    else if (commit_compare(history_newest(&alone), last) == 0) /* As far as its gap, then. */
        snprintf(name, MAX_NAME_LENGTH + 1, "%s", name_of_holder(meta, place->survey));
}

static void advise(struct meta *meta, const struct history *history, struct why *why)
{
    struct history_name ours = history_name_of(&meta->head);
    struct map epochs = {0};

    why_set(why,
            "%s; unmount it, and save each to a directory of its own, with 'galloper extract CONF "
            "DEST --from %s'",
            why->text, ours.text);
    FOR_EACH_ITEM(survey, history->surveys)
        FOR_EACH_ITEM(place, (*survey)->places) {
            char name[MAX_NAME_LENGTH + 1];
            if (!may_have_counted(meta, place) ||
                map_put(&epochs, KEY_OF(place->header.epoch_id), place))
                continue;
            name_side(meta, history, place, name);
            if (name[0])
                why_set(why, "%s and '--from %s'", why->text, name);
        }
    map_clear(&epochs, NULL);
    why_set(why, "%s, then keep any one, as with 'galloper fsck -y --keep %s CONF'", why->text,
            ours.text);
}

int epoch_judge(struct meta *meta, const struct history *history, const struct survey *survey)
{
    FOR_EACH_ITEM(place, survey->places) {
        struct why why;
        if (!may_have_counted(meta, place))
            continue;
        struct member *holder = roster_find(meta, &survey->target.member);
        if (holder)
            holder->diverged = true;
        if (meta->diverged)
            return -EUCLEAN;
        why_set(&why,
                "the histories on %s and on %s have diverged: each holds changes that the other "
                "lacks, and neither was erased",
                name_on_chain(meta, survey), name_of_holder(meta, survey));
        advise(meta, history, &why);
        meta->diverged = true;
        meta_stop(meta, &why);
        return -EUCLEAN;
    }
    return 0;
}
