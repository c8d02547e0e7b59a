/* An encrypted pool, against a thief of its disks and a server that lies. */
#include <openssl/evp.h>

#include "base/text.h"
#include "pool/cache.h"
#include "pool/keeper.h"
#include "pool/keys.h"
#include "store/records.h"
#include "store/write.h"
#include "support/forgery.h"
#include "support/tree.h"
#include "upkeep/compact.h"

#define MARKER "Swordfish1"
#define SIZE (200 * KIB + 99)
#define KEY_AND_NONCE (MASTER_KEY_SIZE + 12)

/* The linker sends the product's calls here. */
int real_init(EVP_CIPHER_CTX *, const EVP_CIPHER *, const uint8_t *, const uint8_t *, int,
              const OSSL_PARAM *) __asm__("__real_EVP_CipherInit_ex2");
int spy_on_init(EVP_CIPHER_CTX *, const EVP_CIPHER *, const uint8_t *, const uint8_t *, int,
                const OSSL_PARAM *) __asm__("__wrap_EVP_CipherInit_ex2");

static struct {
    pthread_mutex_t lock;
    struct map keys; /* By OpenSSL's state. */
    struct map pairs;
    void (*before_encrypting)(void);
} spy = {.lock = PTHREAD_MUTEX_INITIALIZER};

int spy_on_init(EVP_CIPHER_CTX *state, const EVP_CIPHER *cipher, const uint8_t *key,
                const uint8_t *nonce, int encrypts, const OSSL_PARAM *parameters)
{
    uintptr_t address = (uintptr_t)state;
    uint8_t pair[KEY_AND_NONCE];

    mutex_lock(&spy.lock);
    if (key)
        free(map_put(&spy.keys, KEY_OF(address), xmemdup(key, MASTER_KEY_SIZE)));
    if (nonce && encrypts) {
        memcpy(mempcpy(pair, map_get(&spy.keys, KEY_OF(address)), MASTER_KEY_SIZE), nonce, 12);
        REQUIRE(!map_put(&spy.pairs, span_of(pair, sizeof(pair)), &spy),
                "a key and nonce were used twice");
    }
    void (*hook)(void) = nonce && encrypts ? spy.before_encrypting : NULL;
    mutex_unlock(&spy.lock);
    if (hook)
        hook();
    return real_init(state, cipher, key, nonce, encrypts, parameters);
}

static struct rig encrypted(const char *code)
{
    struct rig rig = rig_draft(code, 0, 64 * MIB);

    rig.options.tick = 3600 * SECOND;
    rig_encrypt(&rig);
    rig_format(&rig);
    rig_open(&rig);
    return rig;
}

static ssize_t (*real_write)(struct disk *, int, const void *, size_t, uint64_t);
static atomic_uint markers_written;

static ssize_t watch_write(struct disk *disk, int file, const void *data, size_t size,
                           uint64_t offset)
{
    markers_written += memmem(data, size, MARKER, strlen(MARKER)) != NULL;
    return real_write(disk, file, data, size, offset);
}

static void open_watched(struct rig *rig)
{
    real_write = sim_disk(rig->sim)->write;
    sim_disk(rig->sim)->write = watch_write;
    rig_open(rig);
}

static void scatter_markers(struct rig *rig, int round)
{
    char *name = xasprintf(MARKER "%d", round), *text = NULL;
    struct compaction done;
    struct fs_entry link;

    for (int i = 0; i < 3000; i++)
        text_append(&text, "%s", MARKER);
    uint64_t directory = rig_make(rig, ROOT_INODE, name, S_IFDIR),
             file = rig_make(rig, directory, MARKER, S_IFREG);
    assert_ok(fs_make(rig->fs, &(struct caller){0}, directory, "link",
                      &(struct fs_new){S_IFLNK, 0, MARKER}, &link));
    assert_ok(
        fs_setxattr(rig->fs, &(struct caller){0}, file, "user." MARKER, span_of_text(MARKER), 0));
    assert_ok(rig_take_snapshot(rig, name));
    for (uint64_t i = 0; i < 8; i++) {
        assert_true(fs_write(rig->fs, file, i * 10000, span_of_text(text)) > 0);
        rig_sync(rig);
    }
    assert_ok(LOCKED(rig, compact_now(rig->pool, (struct progress){0}, &done)));
    rig_checkpoint(rig);
    assert_true(LOCKED(rig, cache_save(rig->pool)));
    free(text);
    free(name);
}

static void nothing_is_ever_written_in_the_clear_as_it_is_without_a_key(void **state)
{
    for (int has_key = 0; has_key < 2; has_key++) {
        struct rig rig = rig_draft("rs:2,1", 0, 64 * MIB);
        if (has_key)
            rig_encrypt(&rig);
        rig_format(&rig);
        markers_written = 0;
        for (int round = 0; round < 6; round++) {
            rig.settings.compression = (unsigned)round % 2;
            if (round == 4)
                sim_wipe(rig.sim, 1);
            open_watched(&rig);
            rig_repair(&rig);
            scatter_markers(&rig, round);
            rig_cut_power(&rig, &(struct random){test_seed() + (uint64_t)round});
        }
        rig_require_clean(&rig);
        assert_int_equal(markers_written == 0, has_key);
        rig_free(&rig);
    }
}

static void set_hook(void (*hook)(void))
{
    mutex_lock(&spy.lock);
    spy.before_encrypting = hook;
    mutex_unlock(&spy.lock);
}

static struct {
    struct encryption encryption;
    struct blob *bytes;
    uint8_t *plain;
    unsigned looks;
} midway;

static void read_ragged_ranges(void)
{
    uint8_t got[3 * STORED_UNIT];

    for (uint32_t at = 0, part; at < SIZE; at += part) {
        part = MIN(SIZE - at, 1 + (at + 977 * midway.looks) % sizeof(got));
        encryption_read(&midway.encryption, midway.bytes, at, part, got);
        assert_memory_equal(got, midway.plain + at, part);
    }
    midway.looks++;
}

static void bytes_read_the_same_at_each_step_of_being_encrypted_in_place(void **state)
{
    struct secret *key = secret_new(MASTER_KEY_SIZE);
    struct segment segment = {.length = SIZE, .sealing.id = id_random()};

    midway.plain = seeded_bytes(1, SIZE);
    midway.bytes = blob_new(pack_room_for(SIZE, key));
    memcpy(midway.bytes->data, midway.plain, SIZE);
    encryption_init(&midway.encryption);
    read_ragged_ranges();
    set_hook(read_ragged_ranges);
    struct blob *stored = pack(&segment, midway.bytes, key, &midway.encryption);
    set_hook(NULL);
    read_ragged_ranges();
    assert_int_equal(midway.looks, howmany(SIZE, PACKED_UNIT) + 2);
    assert_ptr_equal(stored, midway.bytes);
    assert_null(memmem(stored->data, stored->size, midway.plain, 16));
    encryption_destroy(&midway.encryption);
    blob_drop(stored);
    blob_drop(midway.bytes);
    free(midway.plain);
    secret_drop(key);
}

static void *seal_in_vain(void *rig)
{
    rig_set_faults(rig, SHARD(0) | SHARD(1),
                   (struct sim_faults){.write_error = ENOSPC,
                                       .only_paths_with = "/shards/",
                                       .delay = 20 * MILLISECOND});
    REQUIRE(fs_sync(((struct rig *)rig)->fs) < 0, "a seal succeeded on one disk of three");
    return NULL;
}

static void a_segment_is_read_while_its_seal_fails_and_is_sealed_later(void **state)
{
    struct rig rig = encrypted("rs:2,1");
    const size_t size = 5 * SIZE;

    rig_write(&rig, "file", size, 1);
    pthread_t sealing = thread_start("test", seal_in_vain, &rig);
    do
        assert_true(rig_holds(&rig, "file", size, 1));
    while (pthread_tryjoin_np(sealing, NULL) == EBUSY);
    assert_true(rig_holds(&rig, "file", size, 1));
    rig_set_faults(&rig, SHARD(0) | SHARD(1), (struct sim_faults){0});
    rig_health(&rig);
    rig_seal(&rig);
    rig_cut_power(&rig, NULL);
    rig_open(&rig);
    assert_true(rig_holds(&rig, "file", size, 1));
    rig_free(&rig);
}

/* The spy stops the process. */
static void no_key_and_nonce_come_twice_through_crashes_a_rollback_and_a_clone(void **state)
{
    struct rig rig = encrypted("rs:2,1");
    size_t before = spy.pairs.count;

    rig_write(&rig, "file", SIZE, 1);
    assert_ok(rig_take_snapshot(&rig, "first"));
    rig_close(&rig);
    for (uint64_t twin = 0; twin < 2; twin++) {
        struct rig clone = rig_on(&rig, sim_after_kill(rig.sim));
        struct random random = {test_seed()};
        for (int round = 0; round < 6; round++) {
            rig_open(&clone);
            rig_write(&clone, "file", SIZE, 2 + twin);
            for (int i = 0; i < 100; i++)
                tree_change(&clone, &random, "first");
            if (round % 3 == 2)
                assert_ok(rig_roll_back(&clone, "first"));
            rig_compact(&clone);
            assert_true(LOCKED(&clone, cache_save(clone.pool)));
            rig_cut_power(&clone, &random);
        }
        rig_free(&clone);
    }
    assert_true(spy.pairs.count > before + 1000);
    rig_free(&rig);
}

enum {
    FLIP,
    SWAP_UNITS,
    SWAP_SEGMENTS,
    SWAP_DEVICES,
    FORGERIES
};

static void forge_shard(struct rig *rig, unsigned device, int kind)
{
    char *path = forgery_shard_path(rig->sim, device, 0);
    char *source =
        forgery_shard_path(rig->sim, (device + (kind == SWAP_DEVICES)) % 7, kind == SWAP_SEGMENTS);
    struct buffer bytes = forgery_load(rig->sim, source);

    if (kind == FLIP)
        bytes.data[5000] ^= 1;
    if (kind == SWAP_UNITS)
        memcpy(bytes.data, bytes.data + STORED_UNIT, STORED_UNIT);
    forgery_store_shard(rig->sim, path, bytes);
    free(path);
    free(source);
}

static void forged_shards_give_the_right_bytes_or_eio_and_are_healed(void **state)
{
    uint8_t *expected = seeded_bytes(1, SIZE), *found = xcalloc(SIZE, 1);
    struct rig honest = encrypted("galloper:4,2,1");
    unsigned refused = 0;

    rig_write(&honest, "file", SIZE, 1);
    rig_seal(&honest);
    rig_write(&honest, "other", SIZE, 2);
    rig_close(&honest);
    for (unsigned i = 0; i < 7 * 4 * FORGERIES; i++) {
        struct rig rig = rig_on(&honest, sim_after_kill(honest.sim));
        unsigned first = i % 7, scene = i / 7 % 4, liars = scene == 3 ? 7 : scene == 2 ? 2 : 1;
        for (unsigned n = 0; n < liars; n++)
            forge_shard(&rig, (first + n) % 7, (int)(i / 28));
        rig_set_absent(&rig, scene == 1 ? SHARD((first + 1) % 7) : 0);
        rig_open(&rig);
        ssize_t got = fs_read(rig.fs, rig_find(&rig, ROOT_INODE, "file"), NULL, 0, SIZE, found);
        refused += got == -EIO;
        assert_true((got == SIZE && memcmp(found, expected, SIZE) == 0) ||
                    (got == -EIO && liars == 7));
        rig_close(&rig);
        if (liars < 7) {
            rig_set_absent(&rig, 0);
            struct check_result result = rig_check(&rig, (struct check_options){.mend = true});
            assert_int_equal(result.left, 0);
            report_free(&result.report);
        }
        rig_free(&rig);
    }
    assert_true(refused > 0);
    rig_free(&honest);
    free(expected);
    free(found);
}

static void alter_last(record_list *records)
{
    struct buffer *last = &records->items[records->count - 1];

    last->data[last->size - TAG_SIZE - 1] ^= 1;
}

static void alter_first(record_list *records)
{
    records->items[0].data[records->items[0].size / 2] ^= 1;
}

static void swap_first_two(record_list *records)
{
    struct buffer first = records->items[0];

    records->items[0] = records->items[1];
    records->items[1] = first;
}

static void drop_first(record_list *records)
{
    records->items[0].size = 0;
}

/* A commit in the clear, far ahead of the others. */
static void invent(record_list *records)
{
    struct record last;
    struct batch batch = {0};

    REQUIRE(record_decode(buffer_span(&records->items[records->count - 1]), &last), "no record");
    last.header.previous = last.header.digest;
    last.header.number++;
    batch_add(&batch, key_span((struct key[]){key_named(KEY_ENTRY, ROOT_INODE, "file")}), NULL);
    struct blob *commit = commit_encode(&last.header, &batch, NULL);
    ARRAY_PUSH(*records,
               (struct buffer){xmemdup(commit->data, commit->size), commit->size, commit->size});
    blob_drop(commit);
    batch_clear(&batch);
}

static void forged_records_are_damage_and_are_never_believed(void **state)
{
    static const struct {
        const char *files;
        void (*change)(record_list *records);
    } forgeries[] = {{".log", alter_last},
                     {".log", invent},
                     {".checkpoint", alter_first},
                     {".checkpoint", swap_first_two},
                     {".checkpoint", drop_first}};
    struct rig honest = encrypted("rs:2,1");
    uint8_t *value = xcalloc(60000, 1);

    rig_write(&honest, "file", SIZE, 1);
    for (char name[] = "a"; name[0] < 'm'; name[0]++)
        assert_ok(fs_setxattr(honest.fs, &(struct caller){0},
                              rig_make(&honest, ROOT_INODE, name, S_IFREG), "user.bulk",
                              span_of(value, 60000), 0));
    rig_checkpoint(&honest);
    struct picture picture = picture_take(&honest, NULL);
    rig_close(&honest);
    for (size_t i = 0; i < 4 * COUNT_OF(forgeries); i++) {
        struct rig rig = rig_on(&honest, sim_after_kill(honest.sim));
        sim_wipe(rig.sim, SIM_INDEX_DEVICE);
        if (i % 2)
            rig_act_large(&rig);
        for (unsigned device = i / 2 % 2; device < 3; device++) {
            disk_listing files = sim_find(rig.sim, device, forgeries[i / 4].files);
            forgery_rewrite_journal(rig.sim, files.items[files.count - 1].name,
                                    forgeries[i / 4].change);
            disk_listing_free(&files);
        }
        bool has_no_good_copy = i / 2 % 2 == 0 && i / 4 >= 2;
        assert_int_equal(rig_try_open(&rig, POOL_READ) != 0, has_no_good_copy);
        if (!has_no_good_copy)
            picture_require(&rig, NULL, &picture);
        rig_free(&rig);
    }
    picture_free(&picture);
    free(value);
    rig_free(&honest);
}

static const char *typed;

static int type_it(const struct settings *settings, struct secret **phrase, const char **source,
                   struct why *why)
{
    *phrase = secret_copy(span_of_text(typed));
    *source = "it";
    return 0;
}

/* With just those backends there. */
static int open_with(const struct rig *rig, struct sim *sim, shard_set present, const char *phrase)
{
    struct keyholder holder = {.ask = type_it};
    struct rig other = rig_on(rig, sim);

    typed = phrase;
    other.options.keyholder = &holder;
    rig_set_absent(&other, FIRST_SHARDS(3) & ~present);
    uint64_t changes = sim_counts(sim, 0).changes + sim_counts(sim, SIM_INDEX_DEVICE).changes;
    int error = rig_try_open(&other, POOL_READ);
    REQUIRE(!error ||
                changes == sim_counts(sim, 0).changes + sim_counts(sim, SIM_INDEX_DEVICE).changes,
            "a wrong key wrote");
    rig_free(&other);
    secret_drop(holder.master);
    return error;
}

static bool opens(const struct rig *rig, shard_set present, const char *phrase)
{
    return open_with(rig, sim_after_power_cut(rig->sim, NULL), present, phrase) == 0;
}

static int add_key(struct rig *rig, const char *text)
{
    struct secret *phrase = secret_copy(span_of_text(text));
    struct key_slot slot =
        key_slot_new(rig->pool->meta->key, &rig->settings.pool, phrase, RIG_KEY_COST);

    secret_drop(phrase);
    return LOCKED(rig, keys_add(rig->pool, slot, &rig->why));
}

static const char *staying;

static void each_member_alone_must_open(struct sim *sim, const char *path, void *rig)
{
    for (unsigned device = 0; device < 3; device++)
        REQUIRE(
            !open_with(rig,
                       sim_after_power_cut(sim, &(struct random){sim_counts(sim, device).changes}),
                       SHARD(device), staying),
            "a crash at %s locks the owner out", path);
}

static void keys_change_through_crashes_and_absences_and_any_member_unlocks(void **state)
{
    struct rig rig = encrypted("rs:1,2");

    assert_int_equal(open_with(&rig, sim_after_kill(rig.sim), 7, "wrong"), -EKEYREJECTED);
    assert_fails(LOCKED(&rig, keys_remove(rig.pool, 1, &rig.why)), EPERM);
    staying = RIG_PASSPHRASE;
    sim_before_each_change(rig.sim, each_member_alone_must_open, &rig);
    assert_int_equal(add_key(&rig, "second"), 2);
    staying = "second";
    assert_ok(LOCKED(&rig, keys_remove(rig.pool, 1, &rig.why)));
    sim_before_each_change(rig.sim, NULL, NULL);
    assert_false(opens(&rig, 7, RIG_PASSPHRASE));

    rig_set_absent(&rig, SHARD(0));
    assert_int_equal(add_key(&rig, "third"), 3);
    assert_ok(LOCKED(&rig, keys_remove(rig.pool, 2, &rig.why)));
    assert_true(opens(&rig, 7, "third") && !opens(&rig, 7, "second") &&
                opens(&rig, SHARD(0), "second"));
    rig_close(&rig);
    rig_set_absent(&rig, 0);
    sim_wipe(rig.sim, 1);
    rig_open(&rig);
    rig_repair(&rig);
    for (unsigned device = 0; device < 3; device++)
        assert_true(opens(&rig, SHARD(device), "third") && !opens(&rig, SHARD(device), "second"));
    rig_free(&rig);
}

static void later_keys_come_back_with_the_member_that_has_them(void **state)
{
    struct rig rig = encrypted("rs:1,2");

    struct keyring first = rig.pool->meta->keys;
    rig_set_absent(&rig, SHARD(2));
    assert_int_equal(add_key(&rig, "second"), 2);
    rig_close(&rig);
    rig_set_absent(&rig, SHARD(0) | SHARD(1));
    rig.options.keyholder->ring = first;
    rig.options.permissions.degraded = true;
    rig_open(&rig);
    rig_set_absent(&rig, 0);
    rig_repair(&rig);
    assert_int_equal(rig.pool->meta->keys.count, 2);
    assert_true(opens(&rig, SHARD(0), "second"));
    rig_free(&rig);
}

static void backends_cannot_pass_off_a_pool_that_is_not_encrypted(void **state)
{
    struct rig rig = rig_draft("rs:2,1", 0, 64 * MIB);

    rig_format(&rig);
    rig.settings.encrypted = true;
    assert_int_equal(open_with(&rig, sim_after_kill(rig.sim), 7, "any"), -ENOKEY);
    rig_free(&rig);
}

/* The answers are from Python's hmac and its package cryptography. */
static void the_derivations_give_their_known_answers(void **state)
{
    static const char *const answers[] = {
        "516685558bfcff1189102191f3b10681", "5f068835266e1cf713ea13ff02851c89",
        "fe70d8f3e0d26724115b95a29b3a736a", "0ecfbc6204c3f0e74d45b100f4938505",
        "7b355b45803e542dbd52320147c818f4", "6dd8f02fa89550154fbde1b73dad3300"};
    struct secret *key = secret_copy(span_of_text("0123456789abcdef0123456789abcdef"));
    struct id salt = {"sixteen salt by"};

    for (size_t purpose = 0; purpose < COUNT_OF(answers); purpose++) {
        struct cipher *cipher = cipher_new(key, (enum purpose)purpose, &salt);
        uint8_t sealed[2 * ID_SIZE];
        struct id tag;
        cipher_encrypt(cipher, 258, span_of_text("context"), span_of_text("sixteen of plain"),
                       sealed);
        memcpy(tag.bytes, sealed + ID_SIZE, TAG_SIZE);
        assert_string_equal(id_format(&tag).text, answers[purpose]);
        cipher_free(cipher);
    }
    secret_drop(key);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(nothing_is_ever_written_in_the_clear_as_it_is_without_a_key),
        cmocka_unit_test(bytes_read_the_same_at_each_step_of_being_encrypted_in_place),
        cmocka_unit_test(a_segment_is_read_while_its_seal_fails_and_is_sealed_later),
        cmocka_unit_test(no_key_and_nonce_come_twice_through_crashes_a_rollback_and_a_clone),
        cmocka_unit_test(forged_shards_give_the_right_bytes_or_eio_and_are_healed),
        cmocka_unit_test(forged_records_are_damage_and_are_never_believed),
        cmocka_unit_test(keys_change_through_crashes_and_absences_and_any_member_unlocks),
        cmocka_unit_test(later_keys_come_back_with_the_member_that_has_them),
        cmocka_unit_test(backends_cannot_pass_off_a_pool_that_is_not_encrypted),
        cmocka_unit_test(the_derivations_give_their_known_answers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
