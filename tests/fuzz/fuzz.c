/*
 * A libFuzzer target for each parser, chosen by $FUZZ_TARGET. Where a checksum would turn nearly
 * every input away, the target computes it, so that the fuzzer reaches what lies behind.
 * With $FUZZ_SEEDS set to a directory, it first writes valid inputs there.
 */
#include <zstd.h>

#include "check/losses.h"
#include "check/tree.h"
#include "config/edit.h"
#include "daemon/connection.h"
#include "daemon/service.h"
#include "fs/derive.h"
#include "index/pages.h"
#include "jobs/split.h"
#include "meta/replay.h"
#include "pool/keeper.h"
#include "pool/loss_list.h"
#include "snapshot/rollback.h"
#include "snapshot/snapshot.h"
#include "store/read.h"
#include "store/write.h"
#include "support/rig.h"

int LLVMFuzzerInitialize(int *count, char ***words);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static struct rig rig; /* Open, with a little of everything in it. */

static struct buffer with_crc(struct span input)
{
    struct buffer bytes = {0};

    put_bytes(&bytes, input.data, input.size);
    put_int(&bytes, crc32c(0, input.data, input.size), 4);
    return bytes;
}

static void fuzz_label(struct span input)
{
    struct buffer bytes = with_crc(input);

    label_decode(input, &(struct label){0}, &(struct why){0});
    label_decode(buffer_span(&bytes), &(struct label){0}, &(struct why){0});
    buffer_free(&bytes);
}

static void fuzz_footer(struct span input)
{
    struct buffer bytes = with_crc(input);
    char *name = xmemdup(input.data, input.size);

    shard_footer_decode(buffer_span(&bytes), &(struct shard_footer){0});
    shard_name_parse(name, &(struct sealing){0}, &(unsigned){0});
    journal_name_parse(name, &(struct journal_name){0});
    free(name);
    buffer_free(&bytes);
}

static void fuzz_code(struct span input)
{
    struct code *code;

    if (code_decode(input, &code, &(struct why){0}) == 0)
        code_free(code);
}

static void store_file(struct disk *disk, const char *path, struct span bytes)
{
    int file = disk->open(disk, path, DISK_CREATE);

    REQUIRE(file >= 0 && disk->write(disk, file, bytes.data, bytes.size, 0) >= 0 &&
                !disk->close(disk, file),
            "cannot write %s", path);
}

/* The input as a log, both as it is and in frames, read as a mount reads it. */
static void fuzz_commit(struct span input)
{
    struct sim *sim = sim_new(64 * MIB);
    struct disk *disk = sim_disk(sim);
    struct backend *backend = backend_open(disk, "/d0", 60 * SECOND);
    struct journal_name name = {.kind = JOURNAL_LOG};
    struct history history = {0};
    struct buffer file = {0};

    journal_name_parse("0000000000000001-0000000000000001-0000000000000000.log", &name);
    frame_put(&file, &name, 0, input);
    put_bytes(&file, input.data, input.size);
    frame_put(&file, &name, 0, span_of(input.data, input.size / 2));
    char *path = xasprintf("/d0/%s", journal_path_of(&name).text);
    REQUIRE(!disk->make_directory(disk, "/d0/" JOURNAL_DIRECTORY), "cannot make a directory");
    store_file(disk, path, buffer_span(&file));
    if (history_add(&history,
                    survey_start((struct target){.backend = backend}, &(struct id){{0}}, NULL,
                                 (struct survey_plan){.large = input.size % 2 ? 64 : 0,
                                                      .floor = input.size % 3})) == 0 &&
        history_newest(&history)) {
        struct span payload;
        (void)history_read(&history, history.surveys.items[0]->places.items, &payload);
        (void)history_trace(&history, &history_newest(&history)->digest);
    }
    history_free(&history);
    backend_close(backend);
    sim_free(sim);
    buffer_free(&file);
    free(path);
}

static bool take_any_name(struct fs_listing *listing, const char *name,
                          const struct fs_entry *entry, uint64_t cookie)
{
    return true;
}

static void read_everything(struct fs *fs)
{
    static uint8_t bytes[64 * KIB];

    for (uint32_t i = 0; i < 3 * 8; i++) {
        uint64_t inode = number_in(i / 8, i % 8);
        fs_readdir(fs, inode, 0, &(struct fs_listing){.add = take_any_name});
        fs_getattr(fs, inode, &(struct stat){0});
        fs_read(fs, inode, NULL, 0, sizeof(bytes), bytes);
        fs_readlink(fs, inode, (char *)bytes);
        fs_listxattr(fs, &(struct caller){0}, inode, (char *)bytes, sizeof(bytes));
    }
}

/* The input as the records of a checkpoint or a commit, in a pool that is then read and checked. */
static void fuzz_checkpoint(struct span input)
{
    struct settings settings = settings_copy(&rig.settings);
    struct recovery recovery = {0};
    struct pool pool = {0};
    struct report report = {0};
    struct why why;

    pool.meta = meta_new(rig.options.disk, &settings, rig.options.host, NULL);
    mutex_lock(&pool.meta->lock);
    REQUIRE(!recover(pool.meta, &recovery, &why), "%s", why.text);
    recovery_free(&recovery);
    (void)changes_apply(pool.meta->index, input, NULL);
    if (store_open(pool.meta, &pool.store, &why) == 0) {
        pool.fs = fs_open(pool.store);
        REQUIRE(!derive_keys_and_totals(pool.fs, (struct progress){0}), "the index failed");
        fs_settle(pool.fs, INT64_MAX);
        (void)rollback_finish(pool.fs, (struct progress){0});
        mutex_unlock(&pool.meta->lock);
        read_everything(pool.fs);
        mutex_lock(&pool.meta->lock);
        for (struct loss loss = {0}; loss_list_next(&pool, &loss);)
            continue;
        check_tree(&pool, &report);
        losses_report(&pool, &report);
    }
    mutex_unlock(&pool.meta->lock);
    report_free(&report);
    fs_free(pool.fs);
    store_free(pool.store);
    meta_free(pool.meta);
    settings_free(&settings);
}

/* The input as the state file of a saved index, over pages that are all zeros. */
static void fuzz_index(struct span input)
{
    struct sim *sim = sim_new(64 * MIB);
    struct index_place place = {INDEX_KEPT, sim_disk(sim), "/d0", {{0}}, NULL};
    struct cache_files files = cache_files_in(place.disk, place.directory, &place.pool);
    struct buffer bytes = with_crc(input);

    store_file(place.disk, files.state, buffer_span(&bytes));
    store_file(place.disk, files.pages, span_of((uint8_t[PAGE_BYTES]){0}, PAGE_BYTES));
    struct index *index = index_open(&place);
    index_put(index, span_of_text("key"), input);
    index_get(index, span_of_text("key"), &(struct span){0});
    index_close(index);
    buffer_free(&bytes);
    cache_files_free(&files);
    sim_free(sim);
}

/* The input as a label's keys, as a record of an encrypted journal, and as a segment's frames. */
static void fuzz_transform(struct span input)
{
    static struct secret *key;
    struct buffer scratch = {0};
    struct segment segment;
    struct keyring ring;
    uint8_t out[20000];

    key = key ? key : secret_new(MASTER_KEY_SIZE);
    keyring_decode(&(struct reader){.rest = input}, &ring);
    REQUIRE(!keyring_is_genuine(&ring, key, &rig.settings.pool) &&
                !record_unseal(input, key, (struct record_place){"name", 0}, &(struct record){0},
                               &scratch),
            "a forgery passed");
    buffer_free(&scratch);
    if (!input.size || input.size >= sizeof(out))
        return;
    mutex_lock(&rig.pool->meta->lock);
    segment =
        (struct segment){.id = segment_new_id(rig.pool->store), .length = (uint32_t)input.size};
    struct blob *stored = blob_new(pack_room_for(input.size, rig.pool->meta->key));
    memcpy(stored->data, input.data, input.size);
    REQUIRE(!seal(rig.pool->store, &segment, stored, NULL, 0, NULL), "cannot seal");
    blob_drop(stored);
    segment.compression = 1;
    segment.frame_ends[0] = segment.length;
    segment.length = sizeof(out);
    segment_save(rig.pool->store, &segment, false);
    struct hold *hold = hold_take(rig.pool->store, segment.id, HOLD_TO_READ);
    mutex_unlock(&rig.pool->meta->lock);
    (void)unpack_read(hold, 0, sizeof(out) - input.size % 2, out, NULL);
    mutex_lock(&rig.pool->meta->lock);
    hold_release(hold);
    REQUIRE(!reclaim_now(rig.pool->store), "cannot reclaim");
    keeper_checkpoint_if_due(rig.pool, true);
    mutex_unlock(&rig.pool->meta->lock);
}

static void fuzz_config(struct span input)
{
    struct config config = {.path = xstrdup("/nowhere/p.conf")};
    struct buffer text = {0};
    struct why why;

    if (!lines_decode(input, "", &config.lines, &why) && !config_parse(&config, true, &why)) {
        config_portable_text(&config, &text);
        REQUIRE(!config_set(&config, 0, "weight", "3", &why) &&
                    config.settings.backends.items[0].weight == 3,
                "%s", why.text);
        REQUIRE(!config_remove_backend(&config, 0, &why), "%s", why.text);
    }
    buffer_free(&text);
    config_free(&config);
}

/* The config does not exist, so no request gets as far as a real directory. */
static void fuzz_control(struct span input)
{
    struct service service = {.pool = rig.pool, .config_path = (char *)"/nowhere/p.conf"};
    json_t *request = connection_parse(input);

    if (request)
        json_decref(service_answer(&service, request, (struct asker){0}));
    json_decref(request);
}

static void fuzz_helper(struct span input)
{
    struct buffer reply = {0};

    helper_answer(rig.pool->meta->roster.sites.items[0]->backend, input, &reply);
    buffer_free(&reply);
}

static void fuzz_split(struct span input)
{
    char *text = xmemdup(input.data, input.size);
    struct buffer bytes = with_crc(input);
    struct split split;

    split_parse(text, &split);
    split_free(&split);
    split_decode(buffer_span(&bytes), &split);
    split_free(&split);
    buffer_free(&bytes);
    free(text);
}

static void seed(const char *target, struct span bytes)
{
    static unsigned count;
    const char *chosen = getenv("FUZZ_TARGET");

    if (!chosen || strcmp(target, chosen) != 0)
        return;
    char *path = xasprintf("%s/seed%u", getenv("FUZZ_SEEDS"), count++);
    store_file(disk_system(), path, bytes);
    free(path);
}

static void write_seeds(void)
{
    static const char *const requests[] = {
        "{\"request\":\"status\"}",
        "{\"request\":\"scrub\"}",
        "{\"request\":\"snapshot-create\",\"name\":\"62\"}",
        "{\"request\":\"snapshot-list\"}",
        "{\"request\":\"key-add\",\"slot\":\"00\"}",
        "{\"request\":\"snapshot-diff\",\"older\":\"61\",\"newer\":\"62\"}",
        "{\"request\":\"snapshot-rollback\",\"name\":\"61\"}",
        "{\"request\":\"snapshot-delete\",\"names\":[\"62\"]}",
        "{\"request\":\"convert\",\"code\":\"auto\",\"survive\":\"1\"}",
        "{\"request\":\"offline\",\"backend\":\"d0\"}",
        "{\"request\":\"online\",\"backend\":\"d0\",\"backend_path\":\"2f6430\"}",
        "{\"request\":\"remove\",\"backend\":\"d1\"}",
        "{\"request\":\"replace\",\"backend\":\"d1\",\"directory\":\"2f6439\"}",
        "{\"request\":\"set\",\"assignments\":[\"613d62\"]}"};
    struct scan scan = scan_from(key_of(KEY_XATTR), 0);
    struct buffer bytes = {0};
    struct segment segment;

    label_encode(&(struct label){0}, &bytes);
    seed("label", span_of(bytes.data, bytes.size - 4));
    struct keyring ring = {.count = 1, .slots = {{.cost = 1}}};
    bytes.size = 0;
    label_encode(&(struct label){.keys = ring}, &bytes);
    seed("label", span_of(bytes.data, bytes.size - 4));
    bytes.size = 0;
    keyring_encode(&ring, &bytes);
    seed("transform", buffer_span(&bytes));
    uint8_t *text = seeded_bytes(COMPRESSIBLE, 20000), frame[20000];
    seed("transform", span_of(frame, ZSTD_compress(frame, sizeof(frame), text, 20000, 1)));
    free(text);
    REQUIRE(segment_next(rig.pool->store, 0, &segment), "there is no segment");
    bytes.size = 0;
    put_bytes(&bytes, "GSHD", 4);
    memset(buffer_extend(&bytes, SHARD_FOOTER_SIZE - 8), 1, SHARD_FOOTER_SIZE - 8);
    seed("footer", buffer_span(&bytes));
    seed("footer", span_of_text(strrchr(shard_path_of(&segment.sealing, 1).text, '/') + 1));
    bytes.size = 0;
    code_encode(segment.code, &bytes);
    seed("code", buffer_span(&bytes));
    for (unsigned operation = HELPER_COMBINE; operation <= HELPER_VERIFY; operation++) {
        struct row sum = {(struct term[]){{0, 3}, {0, 1}}, 2};
        struct helper_request request = {operation,
                                         rig.pool->meta->roster.members.items[0]->id,
                                         shard_ref_of(&segment, 0),
                                         1,
                                         {&sum, 1, 1}};
        for (unsigned shard = 0; shard < 3; shard++)
            if (segment.places[shard].member == 1)
                request.shard.shard = sum.terms[0].index = sum.terms[1].index = shard;
        bytes.size = 0;
        helper_request_encode(&request, &bytes);
        seed("helper", buffer_span(&bytes));
    }
    bytes.size = 0;
    put_bytes(&bytes, "GALLOPIX\0\0\0\1", 12);
    memset(buffer_extend(&bytes, ID_SIZE + 8 + DIGEST_SIZE + 8), 0, ID_SIZE + 8 + DIGEST_SIZE + 8);
    put_bytes(&bytes, "\0\0\0\1\0\0\0\1\0\0\0\1checksum", 20);
    seed("index", buffer_span(&bytes));
    bytes.size = 0;
    change_encode(&bytes, span_of("u\0\0\0\0\0\0\0\2", 9),
                  &(struct span){(const uint8_t[16]){[14] = 1}, 16});
    seed("checkpoint", buffer_span(&bytes));
    bytes.size = 0;
    struct key rollback = key_numbered(KEY_COUNTER, COUNTER_ROLLBACK);
    change_encode(&bytes, key_span(&rollback), &(struct span){(const uint8_t[8]){[7] = 1}, 8});
    seed("checkpoint", buffer_span(&bytes));
    struct blob *commit =
        commit_encode(&(struct commit_header){.number = 1}, &(struct batch){0}, NULL);
    seed("commit", blob_span(commit));
    blob_drop(commit);
    while (scan_next(rig.pool->meta->index, &scan)) {
        bytes.size = 0;
        change_encode(&bytes, key_span(&scan.key), &scan.value);
        seed("checkpoint", buffer_span(&bytes));
    }
    buffer_free(&bytes);
    seed("config", span_of_text("[pool]\ncompression = zstd:3\ncode = rs:1,1 ; x\nio_timeout = "
                                "1s\nrepair_rate=1M\n[backend "
                                "a]\npath = \"/a\"\nweight = 2\n[backend b]\npath=b\nspare=no\n"));
    seed("config", span_of_text("[pool]\ncode = auto\nsurvive = 1\nwake_timeout = 2m\nsnapshots = "
                                "hourly:2, 90s:3\n[backend "
                                "a]\npath = /a\n[backend b]\npath = /b\n"));
    for (size_t i = 0; i < COUNT_OF(requests); i++)
        seed("control", span_of_text(requests[i]));
}

static void (*target)(struct span input);

int LLVMFuzzerInitialize(int *count, char ***words)
{
    static const struct {
        const char *name;
        void (*run)(struct span input);
    } targets[] = {
        {"label", fuzz_label},     {"footer", fuzz_footer},         {"code", fuzz_code},
        {"commit", fuzz_commit},   {"checkpoint", fuzz_checkpoint}, {"config", fuzz_config},
        {"control", fuzz_control}, {"helper", fuzz_helper},         {"split", fuzz_split},
        {"index", fuzz_index},     {"transform", fuzz_transform}};
    const char *name = getenv("FUZZ_TARGET");

    for (size_t i = 0; name && i < COUNT_OF(targets); i++)
        if (strcmp(name, targets[i].name) == 0)
            target = targets[i].run;
    REQUIRE(target, "set FUZZ_TARGET; tests/fuzz/run lists them");
    rig = rig_draft("rs:2,1", 3, 16 * MIB);
    rig.settings.compression = 1;
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "sealed", 20000, COMPRESSIBLE);
    rig_seal(&rig);
    rig_write(&rig, "loose", 100, 2);
    rig_make(&rig, rig_make(&rig, ROOT_INODE, "directory", S_IFDIR), "link", S_IFLNK);
    REQUIRE(!fs_setxattr(rig.fs, &(struct caller){0}, 2, "user.name", span_of_text("value"), 0),
            "cannot set an attribute");
    REQUIRE(!rig_take_snapshot(&rig, "a") && !fs_removexattr(rig.fs, 2, "user.name") &&
                !fs_unlink(rig.fs, ROOT_INODE, "loose"),
            "cannot take a snapshot");
    rig_write(&rig, "sealed", 500, 3);
    rig_sync(&rig);
    mutex_lock(&rig.pool->meta->lock);
    if (getenv("FUZZ_SEEDS"))
        write_seeds();
    mutex_unlock(&rig.pool->meta->lock);
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    target(span_of(data, size));
    return 0;
}
