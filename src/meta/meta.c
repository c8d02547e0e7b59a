#include "meta/meta.h"

#include <string.h>

#include "base/clock.h"
#include "base/thread.h"
#include "index/state.h"

#define BREATHE_EVERY (2 * MILLISECOND)
#define BREATH (MILLISECOND / 20)

struct meta *meta_new(struct disk *disk, const struct settings *settings, struct host_identity host,
                      struct index *index)
{
    struct meta *meta = xcalloc(1, sizeof(*meta));
    struct settings without_backends = *settings;
    mutex_init(&meta->lock);
    cond_init(&meta->news);
    cond_init(&meta->dirtied);
    cond_init(&meta->turn_free);
    meta->disk = disk;
    meta->index = index ? index : index_open(&(struct index_place){.mode = INDEX_IN_MEMORY});
    meta->thresholds =
        (struct thresholds){.large_file = MIB, .many_extents = 512, .many_changes = 40000};
    meta->tick = SECOND;
    meta->host = xstrdup(host.name);
    memcpy(meta->lock_space.bytes,
           digest_of(span_of_text(host.lock_space ? host.lock_space : "")).bytes, ID_SIZE);
    meta->deadlines = deadlines_new(settings->io_timeout, settings->wake_timeout);
    without_backends.backends.count = 0;
    meta->settings = settings_copy(&without_backends);
    FOR_EACH_ITEM(backend, settings->backends)
        roster_add_site(meta, backend);
    return meta;
}

void meta_free(struct meta *meta)
{
    if (!meta)
        return;
    roster_free(&meta->roster);
    deadlines_free(meta->deadlines);
    index_close(meta->index);
    batch_clear(&meta->pending);
    batch_clear(&meta->frozen);
    batch_clear(&meta->unwritten);
    blob_drop(meta->attempted);
    secret_drop(meta->key);
    settings_free(&meta->settings);
    free(meta->host);
    cond_destroy(&meta->news);
    cond_destroy(&meta->dirtied);
    cond_destroy(&meta->turn_free);
    mutex_destroy(&meta->lock);
    free(meta);
}

bool meta_get(struct meta *meta, struct key key, struct span *value)
{
    return index_get(meta->index, key_span(&key), value);
}

void meta_touch(struct meta *meta)
{
    bool first = meta->changes == meta->frozen_changes;

    meta->last_change_at = clock_now();
    if (first)
        meta->first_change_at = meta->last_change_at;
    if (meta->committer_asleep || batch_weight(&meta->pending) > PENDING_COMMIT_BYTES)
        cond_signal(&meta->dirtied);
    meta->changes++;
}

static void change(struct meta *meta, struct batch *batch, const struct key *key,
                   const struct span *value, bool lazy)
{
    if (meta->follows && key_is_journalled(key_span(key)))
        return;
    /* The batch comes first, since a refill of the index may begin in the update. */
    if (key_is_journalled(key_span(key)) && meta->writable) {
        batch_add(batch, key_span(key), value);
        meta->changed_bytes += key->size + (value ? value->size : 0);
        if (batch == &meta->pending && (!lazy || batch_weight(batch) > PENDING_COMMIT_BYTES))
            meta_touch(meta);
    } else if (key_is_journalled(key_span(key)) && meta->keeps_unwritten) {
        batch_add(&meta->unwritten, key_span(key), value);
    }
    if (value)
        index_put(meta->index, key_span(key), *value);
    else
        index_delete(meta->index, key_span(key));
}

void meta_put(struct meta *meta, struct key key, struct span value)
{
    change(meta, &meta->pending, &key, &value, false);
}

void meta_put_lazily(struct meta *meta, struct key key, struct span value)
{
    change(meta, &meta->pending, &key, &value, true);
}

void meta_put_buffer(struct meta *meta, struct key key, struct buffer *value)
{
    meta_put(meta, key, buffer_span(value));
    buffer_free(value);
}

void meta_delete(struct meta *meta, struct key key)
{
    change(meta, &meta->pending, &key, NULL, false);
}

void meta_change_early(struct meta *meta, struct key key, const struct span *value)
{
    bool is_in_time = meta->is_frozen && !meta->is_encoding && !meta->attempted;

    change(meta, is_in_time ? &meta->frozen : &meta->pending, &key, value, false);
}

uint64_t meta_counter(struct meta *meta, enum counter counter)
{
    struct reader reader = {0};

    meta_get(meta, key_numbered(KEY_COUNTER, counter), &reader.rest);
    return take_int(&reader, 8);
}

void meta_set_counter(struct meta *meta, enum counter counter, uint64_t value)
{
    uint8_t bytes[8];

    store_be(bytes, value, 8);
    meta_put(meta, key_numbered(KEY_COUNTER, counter), span_of(bytes, 8));
}

uint64_t meta_pending_number(const struct meta *meta)
{
    return meta->head.number + 1 + meta->is_frozen;
}

void meta_stop(struct meta *meta, const struct why *why)
{
    if (meta->stopped)
        return;
    if (meta->writable)
        log_error("no longer writing: %s", why->text);
    meta->stopped = true;
    meta->writable = false;
    meta->read_only_reason = *why;
    roster_changed(meta);
}

int meta_await(struct meta *meta, struct job *job)
{
    mutex_unlock(&meta->lock);
    int result = job_wait(job);
    mutex_lock(&meta->lock);
    return result;
}

int meta_finish(struct meta *meta, struct job *job)
{
    int result = meta_await(meta, job);

    job_drop(job);
    return result;
}

int meta_write_label(struct meta *meta, struct target target, const char *mount)
{
    return meta_finish(meta, label_write(target, &meta->settings.pool, &meta->keys, mount));
}

bool meta_is_large(const struct meta *meta)
{
    return index_bytes(meta->index) > 4 * meta->thresholds.large_file;
}

/*
 * A mutex is not fair: one who waits for it needs time to wake, or we would have it again first.
 * This stays away until a waiting request has had it, and while more keep coming, for up to
 * `longest`.
 */
static void breathe(struct meta *meta, int64_t longest)
{
    int64_t now = clock_now(), asked_before;
    bool deeply = now > meta->breathed_at + BREATHE_EVERY;

    do {
        asked_before = meta->asked_at;
        mutex_unlock(&meta->lock);
        if (deeply)
            clock_sleep(BREATH);
        mutex_lock(&meta->lock);
    } while (deeply &&
             (meta->asked_at == asked_before ? meta->askers > 0 : clock_now() < now + longest));
    if (deeply)
        meta->breathed_at = clock_now();
}

void meta_breathe(struct meta *meta)
{
    breathe(meta, 0);
}

void meta_give_way(struct meta *meta)
{
    breathe(meta, BREATHE_EVERY);
}

void meta_adopt_keyring(struct meta *meta, const struct keyring *ring)
{
    if (meta->key && ring->count && keyring_is_later(ring, &meta->keys) &&
        keyring_is_genuine(ring, meta->key, &meta->settings.pool))
        meta->keys = *ring;
}
