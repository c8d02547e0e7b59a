/* Cutting very many extents out of a file, over several commits. */
#include <linux/falloc.h>

#include "fs/clearing.h"
#include "fs/extent.h"
#include "store/write.h"
#include "support/rig.h"

#define PIECES 40
#define PIECE 1000
#define SIZE (PIECES * PIECE)
/* Neither is where two extents meet. */
#define FROM (3 * PIECE + 10)
#define TO (SIZE - 2 * PIECE - 10)

struct scene {
    struct rig rig;
    uint64_t file;
    uint8_t *expected;
};

static struct scene scene_new(void)
{
    struct scene scene = {.rig = rig_draft("rs:2,1", 0, 64 * MIB),
                          .expected = seeded_bytes(1, SIZE)};

    scene.rig.options.tick = 3600 * SECOND;
    rig_act_large(&scene.rig);
    rig_format(&scene.rig);
    rig_open(&scene.rig);
    scene.file = rig_make(&scene.rig, ROOT_INODE, "file", S_IFREG);
    /* Backwards, so that they are not joined. */
    for (uint64_t offset = SIZE; offset > 0; offset -= PIECE)
        assert_int_equal(fs_write(scene.rig.fs, scene.file, offset - PIECE,
                                  span_of(scene.expected + offset - PIECE, PIECE)),
                         PIECE);
    rig_sync(&scene.rig); /* Bytes that a commit has carried are sealed as they lie. */
    rig_seal(&scene.rig);
    return scene;
}

static void require_bytes(struct scene *scene, size_t size)
{
    uint8_t got[SIZE + 1];

    assert_int_equal(fs_read(scene->rig.fs, scene->file, NULL, 0, sizeof(got), got), size);
    assert_memory_equal(got, scene->expected, size);
}

static bool needs_feature(struct rig *rig)
{
    struct reader record = {0};
    unsigned features;

    assert_true(LOCKED(rig, meta_get(rig->pool->meta, key_of(KEY_POOL), &record.rest)));
    assert_int_equal(features_decode(&record, &features, &rig->why), LABEL_GOOD);
    return features & FEATURE_CLEARING;
}

/* Closed, as a crash leaves it with only the first of the commits. */
static struct scene crashed_while_clearing(bool truncates)
{
    struct scene scene = scene_new();
    struct fs *fs = scene.rig.fs;
    struct inode inode;

    mutex_lock(&fs->meta->lock);
    assert_ok(inode_get(fs, scene.file, &inode));
    clearing_begin(fs, &inode, FROM, truncates ? SIZE : TO);
    inode.size = truncates ? FROM : SIZE;
    inode_save(fs, &inode);
    assert_ok(store_commit(fs->store));
    assert_true(clearing_is_under_way(fs, scene.file));
    mutex_unlock(&fs->meta->lock);
    rig_cut_power(&scene.rig, NULL);
    memset(scene.expected + FROM, 0, (truncates ? SIZE : TO) - FROM);
    return scene;
}

static void scene_end(struct scene *scene)
{
    rig_close(&scene->rig);
    rig_require_clean(&scene->rig);
    free(scene->expected);
    rig_free(&scene->rig);
}

static void after_a_crash_the_range_is_void_although_its_records_are_there(void **state)
{
    for (int truncates = 0; truncates < 2; truncates++) {
        struct scene scene = crashed_while_clearing(truncates);
        rig_require_clean(&scene.rig);
        assert_ok(rig_try_open(&scene.rig, POOL_READ));
        assert_true(needs_feature(&scene.rig));
        require_bytes(&scene, truncates ? FROM : SIZE);
        assert_int_equal(fs_seek(scene.rig.fs, scene.file, 0, SEEK_HOLE), FROM);
        assert_int_equal(fs_seek(scene.rig.fs, scene.file, FROM, SEEK_DATA),
                         truncates ? -ENXIO : TO);
        scene_end(&scene);
    }
}

static void the_next_writer_finishes_and_then_an_older_program_may_open_the_pool(void **state)
{
    struct scene scene = crashed_while_clearing(false);
    struct stat status;

    rig_open(&scene.rig);
    rig_compact(&scene.rig);
    rig_reopen(&scene.rig);
    assert_false(needs_feature(&scene.rig));
    require_bytes(&scene, SIZE);
    assert_ok(fs_getattr(scene.rig.fs, scene.file, &status));
    assert_int_equal(status.st_blocks, howmany(SIZE - (TO - FROM), 512));
    scene_end(&scene);
}

static void no_change_brings_void_bytes_back_or_is_made_void(void **state)
{
    enum {
        GROW,
        WRITE,
        COPY_INTO,
        COPY_FROM,
        PUNCH,
        UNLINK,
        CHANGES
    };

    for (int change = 0; change < CHANGES; change++) {
        struct scene scene = crashed_while_clearing(change == GROW);
        rig_open(&scene.rig);
        struct fs *fs = scene.rig.fs;
        if (change == GROW) {
            assert_ok(fs_setattr(fs, scene.file, FS_SET_SIZE, &(struct stat){.st_size = SIZE}));
        } else if (change == WRITE || change == COPY_INTO) {
            memcpy(scene.expected + SIZE / 2, scene.expected, PIECE);
            assert_int_equal(
                change == WRITE ? fs_write(fs, scene.file, SIZE / 2, span_of(scene.expected, PIECE))
                                : fs_copy_range(fs, scene.file, 0, scene.file, SIZE / 2, PIECE),
                PIECE);
        } else if (change == COPY_FROM) {
            uint64_t copy = rig_make(&scene.rig, ROOT_INODE, "copy", S_IFREG);
            assert_int_equal(fs_copy_range(fs, scene.file, 0, copy, 0, SIZE), SIZE);
            scene.file = copy;
        } else if (change == PUNCH) {
            memset(scene.expected, 0, FROM);
            assert_ok(fs_fallocate(fs, scene.file, FALLOC_FL_ZERO_RANGE, 0, FROM + PIECE));
        } else {
            assert_ok(fs_unlink(fs, ROOT_INODE, "file"));
        }
        rig_compact(&scene.rig);
        rig_reopen(&scene.rig);
        assert_false(needs_feature(&scene.rig));
        if (change == UNLINK)
            assert_int_equal(scene.rig.pool->store->segments, 0);
        else
            require_bytes(&scene, SIZE);
        scene_end(&scene);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(after_a_crash_the_range_is_void_although_its_records_are_there),
        cmocka_unit_test(the_next_writer_finishes_and_then_an_older_program_may_open_the_pool),
        cmocka_unit_test(no_change_brings_void_bytes_back_or_is_made_void),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
