#include "pool/keys.h"

#include <errno.h>

#include "base/thread.h"
#include "meta/journal.h"
#include "meta/presence.h"
#include "meta/recover.h"
#include "pool/activity.h"

static int latest_first(const void *a, const void *b)
{
    return keyring_is_later(b, a) - keyring_is_later(a, b);
}

static int find_rings(const struct settings *settings, const struct pool_options *options,
                      keyring_list *rings, struct why *why)
{
    struct meta *meta = meta_new(options->disk, settings, options->host, NULL);

    meta->spares_none = options->spares_none;
    mutex_lock(&meta->lock);
    int error = recover_keyrings(meta, rings, why);
    mutex_unlock(&meta->lock);
    meta_free(meta);
    ARRAY_SORT(*rings, latest_first);
    if (error || rings->count)
        return error;
    return settings_expect_key(settings)
               ? FAIL(why, -ENOKEY,
                      "the config says that the pool is encrypted, but its backends hold one that "
                      "is not; check them, or take 'encrypted' and 'key_file' out of the config")
               : FAIL(why, -ENOKEY,
                      "this pool is not encrypted, so it has no keys; to encrypt files, copy them "
                      "to a pool made with --encrypt");
}

int keys_peek(const struct settings *settings, const struct pool_options *options,
              struct keyring *ring, struct why *why)
{
    keyring_list rings = {0};
    int error = find_rings(settings, options, &rings, why);

    if (!error && rings.items)
        *ring = rings.items[0];
    bool all_agree = true;
    FOR_EACH_ITEM(other, rings)
        all_agree &= keyring_equal(other, rings.items);
    if (!all_agree)
        log_error(
            "warning: the backends disagree on the keys, so their numbers may be false; mount "
            "the pool to settle that, or remove a key by giving the key itself");
    free(rings.items);
    return error;
}

static bool was_tried(const keyring_list *rings, const struct keyring *ring,
                      const struct key_slot *slot)
{
    for (const struct keyring *earlier = rings->items; earlier < ring; earlier++)
        if (keyring_find(earlier, slot))
            return true;
    return false;
}

/* A label may be forged, or have missed a change, so the phrase is tried on all of them. */
static int try_phrase(const keyring_list *rings, const struct id *pool, const struct secret *phrase,
                      struct keyholder *holder)
{
    int error = -EKEYREJECTED;

    FOR_EACH_ITEM(ring, *rings)
        for (const struct key_slot *slot = ring->slots; slot < ring->slots + ring->count; slot++) {
            struct secret *master =
                was_tried(rings, ring, slot) ? NULL : key_slot_open(slot, pool, phrase);
            const struct keyring *latest = NULL;
            FOR_EACH_ITEM(other, *rings)
                if (master && !latest && keyring_is_genuine(other, master, pool))
                    latest = other;
            if (latest && keyring_find(latest, slot)) {
                *holder = (struct keyholder){holder->ask, master, *latest,
                                             keyring_find(latest, slot)->number};
                return 0;
            }
            error = latest ? -EKEYREVOKED : error;
            secret_drop(master);
        }
    return error;
}

int keys_vouch(const struct settings *settings, const struct pool_options *options,
               const struct secret *phrase, struct keyring *ring, struct why *why)
{
    struct keyholder holder = {0};
    keyring_list rings = {0};
    int error = find_rings(settings, options, &rings, why);

    if (!error && try_phrase(&rings, &settings->pool, phrase, &holder))
        error = FAIL(why, -EKEYREJECTED,
                     "that is none of this pool's keys; give one, or its number from 'galloper key "
                     "list'");
    *ring = holder.ring;
    secret_drop(holder.master);
    free(rings.items);
    return error;
}

int keys_unlock(const struct settings *settings, const struct pool_options *options,
                struct keyholder *holder, struct why *why)
{
    struct secret *phrase = NULL;
    const char *source = NULL;
    keyring_list rings = {0};
    int error = find_rings(settings, options, &rings, why);

    if (!error)
        error = holder && holder->ask ? holder->ask(settings, &phrase, &source, why)
                                      : FAIL(why, -ENOKEY, "the pool is encrypted; give its key");
    if (!error) {
        error = try_phrase(&rings, &settings->pool, phrase, holder);
        if (error)
            error = FAIL(why, -EKEYREJECTED, "%s %s; give one of its keys", source,
                         error == -EKEYREVOKED ? "was removed from this pool's keys"
                                               : "is the wrong key for this pool");
    }
    secret_drop(phrase);
    free(rings.items);
    return error;
}

void keys_make(struct keyholder *holder, const struct id *pool, const struct secret *phrase,
               bool is_file, unsigned cost)
{
    holder->master = secret_new(MASTER_KEY_SIZE);
    random_bytes(holder->master->bytes, MASTER_KEY_SIZE);
    holder->ring =
        (struct keyring){.count = 1, .slots = {key_slot_new(holder->master, pool, phrase, cost)}};
    holder->ring.slots[0].number = holder->slot = 1;
    holder->ring.slots[0].is_file = is_file;
    keyring_sign(&holder->ring, holder->master, pool, 1);
}

int keys_copy_to(struct meta *meta, struct member *member)
{
    int error = meta_write_label(meta, member_target(member), NULL);

    if (error)
        member_fail(meta, member, error);
    else
        member->has_other_keys = false;
    return error;
}

/* Epochs rise, so it outranks whatever a change that was cut short has left on an absent member. */
static int publish(struct pool *pool, struct keyring ring, struct why *why)
{
    struct meta *meta = pool->meta;
    unsigned members = 0, present = 0, written = 0;

    keyring_sign(&ring, meta->key, &meta->settings.pool, meta->epoch.counter);
    meta->keys = ring;
    FOR_EACH_MEMBER(member, meta) {
        members += member_is_active(member);
        present += member_is_active(member) && member->site;
        if (meta->writable && member->site && member->recorded && !member->left &&
            keys_copy_to(meta, member) == 0)
            written += member_is_active(member);
    }
    if (2 * written > members || (written && meta->epoch.forced && written == present))
        return 0;
    return FAIL(why, -EIO,
                "only %u of %u backends took the change, so it may not last; bring back the "
                "others, and see 'galloper key list'",
                written, members);
}

static int check_changeable(struct meta *meta, struct why *why)
{
    if (!meta->key)
        return FAIL(why, -ENOKEY, "this pool is not encrypted, so it has no keys");
    return journal_has_quorum(meta)
               ? 0
               : FAIL(why, -EIO,
                      "too few backends are there to change the keys; bring back the others");
}

int keys_add(struct pool *pool, struct key_slot slot, struct why *why)
{
    pool_begin(pool, &pool->keeping);
    struct keyring ring = pool->meta->keys;
    int error = check_changeable(pool->meta, why);
    if (!error && ring.count == MOST_KEYS)
        error = FAIL(why, -EMLINK, "a pool has at most %d keys; remove one first", MOST_KEYS);
    if (!error) {
        slot.number = ring.slots[ring.count - 1].number + 1;
        ring.slots[ring.count++] = slot;
        error = publish(pool, ring, why);
    }
    pool_end(pool, &pool->keeping);
    return error ? error : (int)slot.number;
}

int keys_remove(struct pool *pool, unsigned number, struct why *why)
{
    pool_begin(pool, &pool->keeping);
    struct keyring ring = pool->meta->keys;
    int error = check_changeable(pool->meta, why);
    ring.count = 0;
    for (unsigned i = 0; i < pool->meta->keys.count; i++)
        if (ring.slots[i].number != number)
            ring.slots[ring.count++] = ring.slots[i];
    if (!error && ring.count == pool->meta->keys.count)
        error = FAIL(why, -ENOENT, "there is no key %u; 'galloper key list' numbers them", number);
    if (!error && !ring.count)
        error = FAIL(why, -EPERM,
                     "that is the last key, and without one the data is gone; add another first");
    if (!error)
        error = publish(pool, ring, why);
    pool_end(pool, &pool->keeping);
    return error;
}
