/*
 * Watching the ends of the logs while another host writes them (invariant 25).
 *
 * A commit with a successor was acknowledged. The last one counts once a quorum holds it, where its
 * writer's note was still there afterwards: any later writer must then find it too.
 */
#pragma once

#include "meta/history.h"
#include "meta/meta.h"

/* All zeros is a new one. */
struct tail {
    struct history history; /* The last look. */
    uint64_t newest;        /* The number of the last commit that any log had. */
    bool has_backlog;       /* That look found more than has been handed on. */
    bool is_lost;
};

struct news {
    struct buffer changes; /* Of all its commits, in order. */
    struct commit_header last;
    bool has_more;
};

/*
 * Returns 1 with some commits after meta->head, or 0. -ESTALE means, for good, that the journal
 * does not follow on from there: the pool must be opened afresh. -EIO if no log can be read. Waits.
 */
int tail_poll(struct meta *meta, struct tail *tail, struct news *news);
void tail_free(struct tail *tail);

/* For opening a pool: the newest commit that is sure to have been acknowledged. */
const struct commit_header *tail_safe_head(const struct history *history,
                                           const struct stamp *stamp);
