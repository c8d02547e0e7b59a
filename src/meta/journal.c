#include "meta/journal.h"

#include <assert.h>
#include <errno.h>

#include "backend/request.h"
#include "base/clock.h"
#include "base/thread.h"
#include "meta/owner.h"
#include "meta/presence.h"

#define BACKLOG_LIMIT (32 * MIB)
/* Syncing a file that has not grown spares the disk's own journal, so a busy log is padded ahead.
 */
#define LEAST_PADDING (256 * KIB)
#define MOST_PADDING (4 * MIB)
#define COMMITS_PER_PADDING 8 /* At least. */
#define ROOM_TO_PAD 16        /* Times the padding. */
#define QUICK (100 * MILLISECOND)
#define BUSY_AFTER 16 /* Small commits in quick succession. */

struct append {
    struct member *member;
    struct job *job;
    size_t size;
};

/* What one round writes to every member, after that member's backlog. */
struct round {
    struct blob *commit; /* May be NULL. */
    uint32_t crc;
    struct owner_path note;
    bool pads;
};

void journal_take_turn(struct meta *meta)
{
    while (meta->turn_taken)
        cond_wait(&meta->turn_free, &meta->lock);
    meta->turn_taken = true;
}

void journal_end_turn(struct meta *meta)
{
    meta->turn_taken = false;
    cond_broadcast(&meta->turn_free);
}

static bool quorum_for(const struct meta *meta, uint64_t commit)
{
    if (roster_has_quorum(meta, commit, QUORUM_HALF, member_is_current))
        return true;
    FOR_EACH_MEMBER(member, meta)
        if (meta->epoch.below_quorum && member->current && member_is_active(member))
            return true;
    return false;
}

bool journal_has_quorum(const struct meta *meta)
{
    return meta->writable && quorum_for(meta, meta->head.number + 1);
}

void journal_freeze(struct meta *meta)
{
    assert(meta->turn_taken && !meta->is_frozen);
    meta->frozen = meta->pending;
    meta->pending = (struct batch){0};
    meta->frozen_changes = meta->changes;
    meta->is_frozen = true;
}

void journal_thaw(struct meta *meta)
{
    assert(meta->turn_taken && meta->is_frozen && !meta->attempted);
    batch_absorb(&meta->frozen, &meta->pending);
    meta->pending = meta->frozen;
    meta->frozen = (struct batch){0};
    meta->frozen_changes = meta->durable_changes;
    meta->is_frozen = false;
}

void journal_rotate(struct meta *meta)
{
    assert(meta->turn_taken);
    FOR_EACH_MEMBER(member, meta)
        if (member_can_start_files(member))
            member->log_size = 0;
}

static struct append start_append(struct meta *meta, struct member *member,
                                  const struct round *round)
{
    static uint8_t zeros[MOST_PADDING];
    struct buffer front = {0};
    struct write_order order = {.create = member->log_size == 0 && !member->log_is_inherited,
                                .offset = member->log_size,
                                .witness = round->note.text};

    member->log_is_inherited = false;

    if (order.create)
        member->log = journal_name_new(JOURNAL_LOG, meta->epoch.counter,
                                       meta->head.number + 1 - member->backlog.count);
    FOR_EACH_ITEM(commit, member->backlog)
        frame_put(&front, &member->log, order.offset, blob_span(*commit));
    if (round->commit) {
        frame_put_header(&front, &member->log, order.offset + front.size, round->commit->size,
                         round->crc);
        order.owners[1] = round->commit;
        order.parts[1] = blob_span(round->commit);
    }
    struct journal_path path = journal_path_of(&member->log);
    order.path = path.text;
    order.owners[0] = blob_copy(buffer_span(&front));
    order.parts[0] = blob_span(order.owners[0]);
    uint64_t end = order.offset + front.size + order.parts[1].size;
    if (order.create || end > member->log_padded) {
        size_t padding =
            MIN(MAX(order.parts[1].size * 2 * COMMITS_PER_PADDING, LEAST_PADDING), MOST_PADDING);
        bool pads = round->pads && !order.create && member->site &&
                    member->site->space.available > ROOM_TO_PAD * padding;
        order.parts[2] = span_of(zeros, pads ? padding : 0);
        member->log_padded = end + order.parts[2].size;
    }
    struct append append = {member, request_write(member_target(member), &order),
                            front.size + order.parts[1].size};
    blob_drop(order.owners[0]);
    buffer_free(&front);
    return append;
}

/* Until it is next asked. */
static void count_against_space(struct meta *meta, const struct site *written, uint64_t bytes)
{
    FOR_EACH_SITE(site, meta)
        if (site_device(site) == site_device(written))
            site->space.available = left_after(site->space.available, bytes);
}

static int finish_append(struct meta *meta, struct append append)
{
    struct member *member = append.member;
    int error = meta_finish(meta, append.job);

    /* Our note is gone, or the log is. A successor would have done either. */
    if (error == -ESTALE || error == -ENOENT)
        (void)owner_check(meta, member);
    if (error) {
        member_fail(meta, member, error);
    } else if (member->current) {
        member->log_size += append.size;
        count_against_space(meta, member->site, append.size);
        member_drop_backlog(member);
    }
    return error;
}

/* The largest take tens of milliseconds to encode, and as long to free. */
static bool is_worth_unlocking_for(const struct meta *meta, const struct batch *batch)
{
    return batch->changes.count > meta->thresholds.many_changes / 16;
}

/* Once it is encoded. Waits. */
static void free_frozen(struct meta *meta)
{
    struct batch spent = meta->frozen;
    bool unlocks = is_worth_unlocking_for(meta, &spent);

    meta->frozen = (struct batch){0};
    if (unlocks)
        mutex_unlock(&meta->lock);
    batch_clear(&spent);
    if (unlocks)
        mutex_lock(&meta->lock);
}

/* Returns whether any member was out of space. */
static bool write_round(struct meta *meta, struct blob *commit)
{
    struct round round = {commit, commit ? crc32c(0, commit->data, commit->size) : 0,
                          owner_note(meta), meta->quick_commits >= BUSY_AFTER};
    ARRAY(struct append) appends = {0};
    bool full = false;

    assert(meta->turn_taken);
    FOR_EACH_MEMBER(member, meta)
        if (member->current && (commit || member->backlog.count))
            ARRAY_PUSH(appends, start_append(meta, member, &round));
    if (commit)
        free_frozen(meta); /* While the disks work. */
    /* The last is likely to end last, so that the others cost no further wake-up. */
    for (size_t i = appends.count; i-- > 0;)
        full |= error_is_full(finish_append(meta, appends.items[i]));
    free(appends.items);
    return full;
}

void journal_flush_backlogs(struct meta *meta)
{
    write_round(meta, NULL);
}

/* Waits. Others only read the batch meanwhile. */
static void encode_frozen(struct meta *meta)
{
    struct commit_header header = {.pool = meta->settings.pool,
                                   .epoch = meta->epoch.counter,
                                   .epoch_id = meta->epoch.id,
                                   .number = meta->head.number + 1,
                                   .previous = meta->head.digest};

    if (!id_equal(&meta->head.epoch_id, &meta->epoch.id))
        header.flags |= COMMIT_OPENS;
    if (meta->epoch.forced)
        header.flags |= COMMIT_FORCED;
    if (meta->closing)
        header.flags |= COMMIT_CLOSES;
    bool unlocks = is_worth_unlocking_for(meta, &meta->frozen);
    meta->is_encoding = true;
    if (unlocks)
        mutex_unlock(&meta->lock);
    struct blob *commit = commit_encode(&header, &meta->frozen, meta->key);
    if (unlocks)
        mutex_lock(&meta->lock);
    meta->is_encoding = false;
    meta->attempted = commit;
    meta->attempted_header = header;
    meta->committed_records += meta->frozen.changes.count;
    meta->committed_bytes += meta->attempted->size;
}

static void acknowledge(struct meta *meta)
{
    FOR_EACH_MEMBER(member, meta) {
        if (member->following) {
            ARRAY_PUSH(member->backlog, blob_hold(meta->attempted));
            member->backlog_bytes += meta->attempted->size;
            if (member->backlog_bytes > BACKLOG_LIMIT && member->backlog.count > 1)
                member_drop_backlog(member);
        }
        /* A former member has now heard that it left. */
        if (member->left == meta->attempted_header.number)
            member->current = false;
        if (member->left == meta->attempted_header.number ||
            member->joined == meta->attempted_header.number)
            roster_changed(meta);
    }
    size_t size = meta->attempted->size;
    bool quick = clock_now() < meta->committed_at + QUICK &&
                 size < MOST_PADDING / COMMITS_PER_PADDING &&
                 (size < LEAST_PADDING / COMMITS_PER_PADDING || roster_has_own_disks(meta));
    meta->quick_commits = quick ? MIN(meta->quick_commits + 1, BUSY_AFTER) : 0;
    meta->committed_at = clock_now();
    meta->head = meta->attempted_header;
    meta->checkpoint.journal_bytes += FRAME_HEADER_SIZE + meta->attempted->size;
    meta->durable_changes = meta->frozen_changes;
    meta->is_frozen = false;
    blob_drop(meta->attempted);
    meta->attempted = NULL;
    if (roster_has_quorum(meta, meta->head.number, QUORUM_MAJORITY, member_is_current))
        meta->epoch.below_quorum = false;
}

int journal_write(struct meta *meta)
{
    assert(meta->turn_taken && meta->is_frozen);
    if (index_error(meta->index)) {
        struct why why;
        why_set(&why, "the index failed; see to the disk under index_dir, then mount again");
        meta_stop(meta, &why);
    }
    if (journal_has_quorum(meta) && !meta->attempted)
        encode_frozen(meta);
    if (!journal_has_quorum(meta))
        return -EIO;
    bool full = write_round(meta, meta->attempted);
    if (!journal_has_quorum(meta))
        return full ? -ENOSPC : -EIO;
    acknowledge(meta);
    return 0;
}

static bool has_padding_to_cut(const struct member *member)
{
    return member->current && member->log_size && member->log_padded > member->log_size &&
           member_can_start_files(member);
}

bool journal_is_padded(const struct meta *meta)
{
    FOR_EACH_MEMBER(member, meta)
        if (has_padding_to_cut(member))
            return true;
    return false;
}

struct padded_log {
    struct member *member;
    struct journal_name name;
    uint64_t size;
};

/*
 * A cut that is given up on may land at any later time, and the next writer may go on with a
 * member's last log (catch_up.h). So only a log that another has followed is cut.
 */
int journal_write_last(struct meta *meta)
{
    ARRAY(struct padded_log) logs = {0};
    ARRAY(struct job *) cuts = {0};

    meta->quick_commits = 0;
    FOR_EACH_MEMBER(member, meta)
        if (has_padding_to_cut(member)) {
            ARRAY_PUSH(logs, (struct padded_log){member, member->log, member->log_size});
            member->log_size = 0;
        }
    int error = journal_write(meta);
    FOR_EACH_ITEM(log, logs)
        if (!error && !meta->stopped && log->member->current)
            ARRAY_PUSH(cuts, request_truncate(member_target(log->member),
                                              journal_path_of(&log->name).text, log->size,
                                              owner_note(meta).text));
    FOR_EACH_ITEM(cut, cuts)
        (void)meta_finish(meta, *cut); /* Zeros that stay cost only time. */
    free(cuts.items);
    free(logs.items);
    return error;
}
