#include "fs/take_in.h"

#include <errno.h>
#include <string.h>

#include "backend/label.h"
#include "fs/clearing.h"
#include "fs/derive.h"
#include "fs/snapshots.h"
#include "meta/recover.h"
#include "store/store.h"
#include "store/write.h"

/* What the changes are about, besides the records that have derivatives. */
struct topics {
    bool kinds[UINT8_MAX + 1];
    struct map loose; /* Segments. */
    bool is_rolling_back, is_unreadable;
    uint64_t count;
};

static void note_topic(struct span bytes, const struct span *value, void *context)
{
    struct topics *topics = context;
    struct key key = key_from(bytes);
    uint64_t number = key_number(&key, 0);
    struct reader reader = {.rest = value ? *value : span_of("", 0)};

    topics->count++;
    topics->kinds[key.bytes[0]] = true;
    if (key.bytes[0] == KEY_LOOSE)
        map_put(&topics->loose, KEY_OF(number), topics);
    if (key.bytes[0] == KEY_COUNTER && number == COUNTER_ROLLBACK)
        topics->is_rolling_back = take_int(&reader, 8);
    if (key.bytes[0] == KEY_POOL)
        topics->is_unreadable =
            features_decode(&reader, &(unsigned){0}, &(struct why){0}) > LABEL_READ_ONLY;
}

static void reload_loose(struct span key, void *value, void *store)
{
    uint64_t segment;

    memcpy(&segment, key.data, sizeof(segment));
    loose_load_again(store, segment);
}

/* What is kept in memory as well as in the index. */
static int reload_tables(struct fs *fs, const struct topics *topics)
{
    int error =
        topics->kinds[KEY_MEMBER] || topics->kinds[KEY_POOL] ? recover_records_again(fs->meta) : 0;

    if (!error && topics->kinds[KEY_CODE])
        error = store_load_codes(fs->store, &(struct why){0});
    if (topics->kinds[KEY_CLEARING])
        clearings_load(fs);
    if (topics->kinds[KEY_SNAPSHOT]) {
        snapshots_free(fs);
        snapshots_load(fs);
    }
    map_each(&topics->loose, reload_loose, fs->store);
    return error;
}

struct telling {
    struct fs *fs;
    stale_list *stale;
};

/* Every change to an inode's bytes or attributes sets its ctime, but for an access. */
static bool has_really_changed(struct fs *fs, uint64_t number, const struct span *old)
{
    struct inode before, after;

    return !old || !inode_decode(number, *old, &before) || inode_get(fs, number, &after) ||
           before.ctime.tv_sec != after.ctime.tv_sec || before.ctime.tv_nsec != after.ctime.tv_nsec;
}

static void note_stale(struct span bytes, const struct span *old, void *context)
{
    const struct telling *telling = context;
    struct key key = key_from(bytes);
    uint64_t number = key_number(&key, 0);
    char name[FS_NAME_LIMIT + 1];

    if (number != ROOT_INODE && !holds_find(&telling->fs->holds, number))
        return;
    if (key.bytes[0] == KEY_ENTRY && key_name(&key, name, sizeof(name)))
        ARRAY_PUSH(*telling->stale, (struct stale){number, xstrdup(name)});
    if (key.bytes[0] == KEY_INODE && has_really_changed(telling->fs, number, old))
        ARRAY_PUSH(*telling->stale, (struct stale){number, NULL});
}

static int apply(struct fs *fs, const struct news *news, const struct topics *topics,
                 stale_list *stale)
{
    struct meta *meta = fs->meta;
    uint64_t generation = index_generation(meta->index);
    struct batch before = {0};

    meta->head = news->last; /* First, so that a refill of the index comes as far. */
    meta->committed_records += topics->count;
    meta->committed_bytes += news->changes.size;
    int error = changes_apply(meta->index, buffer_span(&news->changes), &before);
    if (!error)
        error = reload_tables(fs, topics);
    if (!error)
        error = derive_changes(fs, &before);
    bool was_refilled = generation != index_generation(meta->index);
    if (!error && was_refilled)
        error = derive_keys_and_totals(fs, (struct progress){0});
    batch_each(&before, note_stale, &(struct telling){fs, stale});
    batch_clear(&before);
    return error;
}

int fs_take_in(struct fs *fs, const struct news *news, stale_list *stale)
{
    struct topics topics = {0};
    bool can_apply = changes_each(buffer_span(&news->changes), note_topic, &topics) == 0 &&
                     !topics.is_rolling_back && !topics.is_unreadable;
    int error = can_apply ? apply(fs, news, &topics, stale) : -ESTALE;

    if (error && can_apply)
        index_fail(fs->meta->index);
    map_clear(&topics.loose, NULL);
    return error ? -ESTALE : 0;
}
