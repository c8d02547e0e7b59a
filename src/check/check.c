#include "check/check.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/thread.h"
#include "check/losses.h"
#include "check/problems.h"
#include "check/tree.h"
#include "pool/backlog.h"
#include "pool/health.h"
#include "upkeep/inventory.h"
#include "upkeep/repair.h"
#include "upkeep/scrub.h"

#define REBUILD_AT_BOOT (256 * MIB)

struct checking {
    const struct settings *settings;
    struct pool_options options;
    const struct check_options *check;
    bool all_data;            /* Read every segment, and not just the... */
    ARRAY(uint64_t) suspects; /* ...ones that were bad before. */
};

/* Pass 1: every member is where it should be, under a good label. */
static void check_labels(struct pool *pool, struct report *report)
{
    struct health health = health_assess(pool);

    FOR_EACH_ITEM(backend, health.backends) {
        const struct member *member = backend->member;
        const char *path = backend->site ? backend->site->settings.path : "no path";
        if (!member || member->flags & MEMBER_OFFLINE || (member_is_spare(member) && !member->site))
            continue;
        if (member->site && member->rotten_since)
            report_add(report, PROBLEM_LABEL_DAMAGED, member->name, "%s", path);
        if (!member->site)
            report_add(report,
                       backend->state == BACKEND_REBUILDING ? PROBLEM_BACKEND_BLANK
                       : backend->state == BACKEND_FOREIGN  ? PROBLEM_BACKEND_FOREIGN
                                                            : PROBLEM_BACKEND_MISSING,
                       member->name, "%s: %s", path, backend->note ? backend->note : "not found");
    }
    free(health.backends.items);
}

/* Pass 2: every copy of the journal is whole. What a crash leaves behind is no damage. */
static void check_journal(struct pool *pool, struct report *report)
{
    if (pool->meta->diverged) {
        report_add(report, PROBLEM_DIVERGED, NULL, "%s", pool->meta->read_only_reason.text);
        return;
    }
    if (pool->rewound) {
        report_add(report, PROBLEM_JOURNAL_GAP, NULL,
                   "near commit %" PRIu64 "; bring back any backends that are away, or give up the "
                   "later changes with 'galloper fsck -y --accept-loss'",
                   pool->meta->head.number);
        return;
    }
    FOR_EACH_MEMBER(member, pool->meta)
        if (member->site && member_is_active(member) &&
            member->grade > (pool->closed_cleanly ? COPY_WHOLE : COPY_ROUGH))
            report_add(report,
                       member->grade == COPY_BEHIND ? PROBLEM_JOURNAL_BEHIND
                                                    : PROBLEM_JOURNAL_DAMAGED,
                       member->name, "%s", member->site->settings.path);
}

/* Shards that the records already know to be out of place or bad. */
static void check_marks(struct pool *pool, const struct segment *segment, bool verified,
                        struct report *report)
{
    for (unsigned shard = 0; shard < segment->code->shards; shard++) {
        const struct member *member = roster_member(pool->meta, segment->places[shard].member);
        if (member->left || (segment->places[shard].state == SHARD_SUSPECT && !verified))
            report_add(report, member->left ? PROBLEM_SHARD_MISSING : PROBLEM_SHARD_CORRUPT,
                       member->name, "shard %u of segment %" PRIu64, shard, segment->id);
    }
}

/* Pass 5: every shard's file is there and, if the data is read, right. */
static void check_shards(struct checking *checking, struct pool *pool, struct report *report)
{
    uint64_t done = 0;
    size_t known = checking->suspects.count, next = 0;

    for (struct segment segment = {0}; segment_next(pool->store, segment.id, &segment);
         done += segment_packed_size(&segment)) {
        while (next < known && checking->suspects.items[next] < segment.id)
            next++;
        bool verify =
            checking->all_data || (next < known && checking->suspects.items[next] == segment.id);
        progress_show(report->progress, "shards", done, pool->store->sealed_bytes);
        check_marks(pool, &segment, verify, report);
        if (verify && !scrub_segment(pool, segment.id, report) && checking->all_data)
            ARRAY_PUSH(checking->suspects, segment.id);
    }
}

static void run_passes(struct checking *checking, struct pool *pool, struct report *report)
{
    progress_show(report->progress, "labels and journal", 0, 0);
    check_labels(pool, report);
    check_journal(pool, report);
    check_tree(pool, report); /* Passes 3 and 4. */
    /* Pass 6, with the first half of 5. Until a mount follows a crash, leftovers are expected. */
    progress_show(report->progress, "stray files", 0, 0);
    FOR_EACH_MEMBER(member, pool->meta)
        if (member->site && member->joined)
            inventory_take(pool, member, report, pool->closed_cleanly && !pool->meta->diverged);
    check_shards(checking, pool, report);
}

static int look_once(struct checking *checking, struct report *report, struct why *why)
{
    struct pool_options options = checking->options;
    struct pool *pool;

    options.access = POOL_READ;
    options.past_gap = options.despite_divergence = true;
    int error = pool_open(checking->settings, &options, &pool, why);
    if (error)
        return error;
    mutex_lock(&pool->meta->lock);
    run_passes(checking, pool, report);
    losses_report(pool, report);
    bool index_failed = index_error(pool->meta->index);
    mutex_unlock(&pool->meta->lock);
    pool_abandon(pool);
    return index_failed ? FAIL(why, -ERESTART, "the index failed") : 0;
}

/* A pass keeps its counts in the index, so after a bad page it starts again, with none on a disk.
 */
static bool must_start_again(struct checking *checking, int error)
{
    bool must = error == -ERESTART && checking->options.index_mode != INDEX_IN_MEMORY;

    if (must)
        checking->options.index_mode = INDEX_IN_MEMORY;
    return must;
}

static int look(struct checking *checking, struct report *report, struct why *why)
{
    size_t suspects = checking->suspects.count;
    int error = look_once(checking, report, why);

    if (!must_start_again(checking, error))
        return error;
    report_free(report);
    checking->suspects.count = suspects;
    return look_once(checking, report, why);
}

static bool has_blank_backend(const struct pool *pool)
{
    FOR_EACH_SITE(site, pool->meta)
        if (site->state == SITE_BLANK)
            return true;
    return false;
}

static int mend_shards(struct checking *checking, struct pool *pool, struct progress progress)
{
    struct report losses = {0};
    int error = 0;

    if (!checking->check->at_boot) {
        error = repair_now(pool, progress);
    } else {
        uint64_t bytes =
            backlog_total(pool).bytes + (has_blank_backend(pool) ? pool->store->sealed_bytes : 0);
        pool->patient++;
        if (bytes <= REBUILD_AT_BOOT)
            error = repair_now(pool, progress);
    }
    if (!error && checking->check->accept_loss) {
        losses_report(pool, &losses);
        losses_accept(pool, &losses);
        report_free(&losses);
        error = repair_rescue_undecodable(pool);
        if (!error)
            error = repair_now(pool, progress);
    }
    return error;
}

static int mend(struct checking *checking, struct progress progress, struct why *why)
{
    struct pool_options options = checking->options;
    struct report scratch = {.progress = progress};
    struct pool *pool;

    options.access = POOL_WRITE;
    options.only = checking->check->keep;
    options.past_gap = checking->check->accept_loss;
    int error = pool_open(checking->settings, &options, &pool, why);
    if (error)
        return error;
    mutex_lock(&pool->meta->lock);
    run_passes(checking, pool, &scratch);
    /* What fails to mend is found by the next look, and reported from there. */
    (void)mend_shards(checking, pool, progress);
    bool index_failed = index_error(pool->meta->index);
    mutex_unlock(&pool->meta->lock);
    report_free(&scratch);
    error = pool_close(pool, 0, why);
    return must_start_again(checking, index_failed ? -ERESTART : 0) ? mend(checking, progress, why)
                                                                    : error;
}

static bool same_problem(const struct problem *a, const struct problem *b)
{
    return a->kind == b->kind && strcmp(a->detail, b->detail) == 0;
}

/* Marks what has gone as fixed, and adds what only the second look found. */
static void compare(struct check_result *result, struct report *after)
{
    struct report *before = &result->report;

    FOR_EACH_ITEM(problem, before->problems) {
        problem->fixed = after->counts[problem->kind] <= LISTED_PROBLEMS;
        FOR_EACH_ITEM(left, after->problems)
            problem->fixed &= !same_problem(problem, left);
        result->fixed += problem->fixed;
    }
    FOR_EACH_ITEM(left, after->problems) {
        bool known = false;
        FOR_EACH_ITEM(problem, before->problems)
            known |= same_problem(problem, left);
        if (!known)
            report_add(before, left->kind, left->backend, "%s", left->detail);
    }
}

static uint64_t count_left(const struct report *report, bool at_boot)
{
    uint64_t left = 0;

    for (size_t kind = 0; kind < PROBLEM_KINDS; kind++)
        if (!at_boot || problem_types[kind].remedy != REMEDY_BY_UPKEEP)
            left += report->counts[kind];
    return left;
}

static bool needs_mending(const struct check_options *check, const struct report *report)
{
    uint64_t beyond_us = check->at_boot ? report->counts[PROBLEM_BACKEND_MISSING] +
                                              report->counts[PROBLEM_BACKEND_FOREIGN]
                                        : 0;

    if ((report->counts[PROBLEM_DIVERGED] && !check->keep) ||
        (report->counts[PROBLEM_JOURNAL_GAP] && !check->accept_loss && !check->keep))
        return false;
    return check->mend && report_total(report) > beyond_us;
}

int check_pool(const struct settings *settings, const struct pool_options *options,
               const struct check_options *check, struct check_result *result, struct why *why)
{
    struct checking checking = {
        .settings = settings, .options = *options, .check = check, .all_data = check->read_data};
    struct report after = {.progress = result->report.progress};

    checking.options.spares_none = !check->at_boot;
    checking.options.index_mode = INDEX_SCRATCH;
    checking.options.never_refills = true;
    checking.options.progress = after.progress;
    int error = look(&checking, &result->report, why);

    result->left = count_left(&result->report, check->at_boot);
    if (!error && check->keep && !result->report.counts[PROBLEM_DIVERGED] &&
        !result->report.counts[PROBLEM_JOURNAL_GAP])
        checking.check = &(struct check_options){check->read_data, check->mend, check->at_boot,
                                                 check->accept_loss, NULL};
    if (!error && needs_mending(check, &result->report)) {
        /* Another history has other segments, of which nothing is known yet. */
        checking.all_data = check->read_data && checking.check->keep;
        checking.suspects.count = checking.all_data ? 0 : checking.suspects.count;
        result->refused = mend(&checking, after.progress, why) != 0;
        checking.all_data = false;
        if (!result->refused)
            error = look(&checking, &after, why);
        if (!result->refused && !error) {
            compare(result, &after);
            result->left = count_left(&after, check->at_boot);
            /* With the loss accepted, the list is of what was given up. */
            if (!check->accept_loss)
                report_swap_losses(&result->report, &after);
        }
    }
    report_free(&after);
    free(checking.suspects.items);
    return error;
}
