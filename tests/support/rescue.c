#include "support/rescue.h"

#include <fcntl.h>
#include <ftw.h>
#include <unistd.h>

#include "check/check.h"
#include "check/extract.h"

#define MOST_REFUSALS 4

/* Each side of a split marks itself with this as the root's mtime. */
enum {
    LEFT = 1,
    RIGHT = 2
};

static unsigned side_of(struct pool *pool)
{
    struct stat root;

    REQUIRE(!fs_getattr(pool->fs, ROOT_INODE, &root), "there is no root");
    return root.st_mtime == LEFT || root.st_mtime == RIGHT ? (unsigned)root.st_mtime : 0;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    return remove(path);
}

/* Returns the side that it was, if any. */
static unsigned extract(struct rig *rig, const char *from, struct model *models,
                        const struct bounds *bounds, size_t count)
{
    /* Not where overlayfs may be, which lets nobody make a whiteout. */
    char directory[] = "/dev/shm/galloper-rescue-XXXXXX";
    struct pool_options options = extraction_options(rig->options);
    uint64_t changes = sim_counts(rig->sim, 0).changes;
    struct pool *pool;

    options.only = from;
    REQUIRE(mkdtemp(directory), "cannot make %s", directory);
    REQUIRE(!pool_open(&rig->settings, &options, &pool, &rig->why), "cannot extract: %s",
            rig->why.text);
    struct extraction extraction = {.fs = pool->fs,
                                    .destination = open(directory, O_RDONLY | O_CLOEXEC)};
    extract_path(&extraction, "/");
    for (unsigned i = 0; i < count * MODEL_SNAPSHOTS; i++) {
        const struct model *model = &models[i / MODEL_SNAPSHOTS];
        struct phrase name = model_snapshot_name(model, i % MODEL_SNAPSHOTS);
        char *path = xasprintf(DEFAULT_SNAPSHOT_DIR "/%s/%s", name.text, model->name);
        if (rig_snapshot_id(&(struct rig){.fs = pool->fs}, name.text))
            extract_path(&extraction, path);
        free(path);
    }
    REQUIRE(!extraction.failures && !extraction.report.lost_files.count && !pool->rewound,
            "the extraction is not whole");
    unsigned side = side_of(pool);
    REQUIRE(!close(extraction.destination), "cannot close %s", directory);
    extraction_free(&extraction);
    pool_abandon(pool);
    REQUIRE(sim_counts(rig->sim, 0).changes == changes, "extracting wrote to the pool");
    for (size_t i = 0; i < count; i++)
        model_verify_copy(&models[i], directory, bounds[i]);
    REQUIRE(!nftw(directory, remove_entry, 8, FTW_DEPTH | FTW_PHYS), "cannot remove %s", directory);
    return side;
}

void rescue_extract(struct rig *rig, struct model *models, const struct bounds *bounds,
                    size_t count)
{
    extract(rig, NULL, models, bounds, count);
}

/* The word after the next `option` in *text, which moves past it; NULL if there is none. */
static char *word_after(const char **text, const char *option)
{
    const char *at = strstr(*text, option);

    if (!at)
        return NULL;
    *text = at + strlen(option) + 1;
    return xmemdup(*text, strcspn(*text, " '"));
}

static void mend(struct rig *rig, const char *keep, bool accept_loss)
{
    struct check_result result = rig_check(
        rig, (struct check_options){.mend = true, .keep = keep, .accept_loss = accept_loss});

    REQUIRE(!result.refused, "fsck refuses what was advised: %s", rig->why.text);
    report_free(&result.report);
}

unsigned rescue_open_as_advised(struct rig *rig)
{
    struct permissions before = rig->options.permissions;
    unsigned refusals = 0;

    while (rig_try_open(rig, POOL_WRITE)) {
        const char *advice = rig->why.text;
        char *keep = word_after(&advice, "--keep");
        REQUIRE(++refusals <= MOST_REFUSALS, "the advice does not work: %s", rig->why.text);
        rig->options.permissions.takeover |= strstr(advice, "--takeover") != NULL;
        rig->options.permissions.degraded |= strstr(advice, "--degraded") != NULL;
        if (keep || strstr(advice, "--accept-loss"))
            mend(rig, keep, !keep);
        free(keep);
    }
    rig->options.permissions = before;
    return refusals;
}

/* A minority may have no room for anything new, so the root's times are what it changes. */
static struct rig write_side(const struct rig *rig, unsigned side, shard_set absent)
{
    struct rig writer = rig_on(rig, sim_after_kill(rig->sim));

    rig_set_absent(&writer, absent);
    rescue_open_as_advised(&writer);
    REQUIRE(!fs_setattr(writer.fs, ROOT_INODE, FS_SET_MTIME, &(struct stat){.st_mtime = side}),
            "cannot mark a side");
    rig_sync(&writer);
    rig_kill(&writer);
    rig_set_absent(&writer, 0);
    return writer;
}

static shard_set first_half(const struct rig *rig)
{
    shard_set half = 0;

    for (size_t i = 0; i < rig->settings.backends.count / 2; i++)
        half |= SHARD(strtoul(rig->settings.backends.items[i].path + 2, NULL, 10));
    return half;
}

static struct rig split(const struct rig *rig, bool everywhere)
{
    shard_set half = first_half(rig);
    struct rig left = write_side(rig, LEFT, everywhere ? 0 : half);
    struct rig right = write_side(everywhere ? rig : &left, RIGHT, everywhere ? 0 : ~half);

    if (everywhere)
        sim_merge(right.sim, left.sim);
    rig_free(&left);
    return right;
}

static void keep_side(const struct rig *rig, const char *name, unsigned side, struct model *models,
                      const struct bounds *bounds, size_t count)
{
    struct rig kept = rig_on(rig, sim_after_kill(rig->sim));

    mend(&kept, name, false);
    rig_require_clean(&kept);
    rig_open(&kept);
    REQUIRE(side_of(kept.pool) == side, "keeping %s gave the other history", name);
    for (size_t i = 0; i < count; i++)
        model_verify(&models[i], &kept, bounds[i]);
    rig_free(&kept);
}

void rescue_from_split_brain(const struct rig *rig, bool everywhere, struct model *models,
                             const struct bounds *bounds, size_t count)
{
    struct rig both = split(rig, everywhere);
    unsigned sides = 0;

    REQUIRE(rig_try_open(&both, POOL_WRITE) == -EUCLEAN, "two histories pass for one");
    struct why refusal = both.why;
    const char *advice = refusal.text;
    REQUIRE(extract(&both, NULL, models, bounds, count), "the newest history is neither side");
    for (char *name; (name = word_after(&advice, "--from")); free(name)) {
        unsigned side = extract(&both, name, models, bounds, count);
        keep_side(&both, name, side, models, bounds, count);
        sides |= side;
    }
    REQUIRE(sides == (LEFT | RIGHT), "the advice leads to only one side: %s", refusal.text);
    REQUIRE(rescue_open_as_advised(&both) == 1, "the advice takes more than one step");
    rig_free(&both);
}
