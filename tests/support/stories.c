#include "support/stories.h"

struct rig story_begin(const char *code)
{
    struct rig rig = rig_draft(code, 0, 64 * MIB);

    rig.options.tick = 3600 * SECOND;
    rig_format(&rig);
    rig_open(&rig);
    rig_write(&rig, "old", 300 * KIB, 1);
    rig_sync(&rig);
    return rig;
}

void story_write_synced(struct rig *rig, const char *name, uint64_t seed)
{
    rig_write(rig, name, 1000, seed);
    rig_sync(rig);
}

uint64_t story_pad_logs(struct rig *rig)
{
    const struct member *member = rig->pool->meta->roster.members.items[0];

    for (int i = 0; i < 1000 && LOCKED(rig, member->log_padded <= member->log_size); i++)
        story_write_synced(rig, "log", 2);
    assert_true(LOCKED(rig, member->log_padded > member->log_size));
    return LOCKED(rig, member->log_padded - member->log_size);
}

void story_end(struct rig *rig)
{
    assert_true(rig_holds(rig, "old", 300 * KIB, 1));
    rig_repair(rig);
    rig_close(rig);
    rig_require_clean(rig);
    rig_free(rig);
}

struct rig story_one_segment(void)
{
    struct rig rig = rig_standard();

    rig_write(&rig, "file", STORY_FILE_SIZE, 1);
    rig_close(&rig);
    assert_int_equal(sim_count_files(rig.sim, 0, "/shards/"), 1);
    return rig;
}

uint64_t story_bytes_read(struct rig *rig, shard_set devices)
{
    uint64_t bytes = 0;

    FOR_EACH_SHARD(device, devices)
        bytes += sim_counts(rig->sim, device).read_bytes;
    return bytes;
}

void story_flip_in_shard(struct rig *rig, unsigned device, uint64_t offset)
{
    disk_listing shards = sim_find(rig->sim, device, "/shards/");

    sim_flip(rig->sim, shards.items[0].name, offset);
    disk_listing_free(&shards);
}

uint64_t story_checksum_errors(struct rig *rig, unsigned device)
{
    return LOCKED(rig, rig->pool->meta->roster.members.items[device]->checksum_errors);
}

int run_both_ways(const struct CMUnitTest *tests, size_t count)
{
    int failed = _cmocka_run_group_tests("local", tests, count, NULL, NULL);

    rig_draft_remote(3600 * SECOND);
    return failed + _cmocka_run_group_tests("remote", tests, count, NULL, NULL);
}
