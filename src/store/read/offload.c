#include "store/read/offload.h"

#include <assert.h>
#include <errno.h>
#include <string.h>

static shard_set with_helpers(const struct hold *hold)
{
    shard_set shards = 0;

    for (unsigned shard = 0; shard < hold->segment.code->shards; shard++)
        if (hold->remotes[shard] && !(hold->unhelped & SHARD(shard)) &&
            remote_is_usable(hold->remotes[shard]))
            shards |= SHARD(shard);
    return shards & ~hold->absent;
}

static struct helper_request request_for(const struct hold *hold, unsigned shard,
                                         enum helper_operation operation)
{
    return (struct helper_request){.operation = operation,
                                   .member = hold->targets[shard].member,
                                   .shard = shard_ref_of(&hold->segment, shard),
                                   .cells = hold->segment.code->cells};
}

static int finish_call(struct hold *hold, struct helper_call *call)
{
    int error = job_wait(&call->job);

    if (!error) {
        hold->read_bytes += call->read_bytes;
        hold->transferred_bytes += HELPER_REPLY_HEADER + call->result->size;
    }
    return error;
}

/* One request to each node, so that each reads its cells once. Returns the nodes that failed. */
static shard_set call_helpers(struct hold *hold, shard_set remote, struct offload_plan *offloaded)
{
    const struct code *code = hold->segment.code;
    shard_set failed = 0;

    for (unsigned node = 0; node < code->recipe.spec.nodes; node++) {
        shard_set shards = spec_shards_of(&code->recipe.spec, SHARD(node)) & remote;
        unsigned first = shards ? (unsigned)__builtin_ctzll(shards) : 0;
        struct helper_request request = request_for(hold, first, HELPER_COMBINE);
        FOR_EACH_ITEM(source, offloaded->plan->sources)
            if (shards & SHARD(source->terms[0].index / code->cells))
                ARRAY_PUSH(request.sums, *source);
        if (request.sums.count)
            offloaded->calls[node] = helper_call_start(hold->remotes[first], &request);
        for (size_t i = 0, sent = 0; offloaded->calls[node] && i < offloaded->plan->sources.count;
             i++)
            if (shards & SHARD(offloaded->plan->sources.items[i].terms[0].index / code->cells))
                offloaded->received[i] =
                    offloaded->calls[node]->result->data + sent++ * hold->segment.cell_size;
        free(request.sums.items);
    }
    for (unsigned node = 0; node < code->recipe.spec.nodes; node++) {
        if (offloaded->calls[node] && finish_call(hold, offloaded->calls[node]))
            failed |= SHARD(node);
        else if (offloaded->calls[node])
            hold->helped |= spec_shards_of(&code->recipe.spec, SHARD(node)) & remote;
    }
    return failed;
}

struct offload_plan offload_plan_fetch(struct hold *hold, shard_set lost)
{
    struct code *code = hold->segment.code;

    for (;;) {
        shard_set remote = with_helpers(hold);
        struct offload_plan offloaded = {.plan = plan_for_shards(code, lost, hold->absent, remote)};
        offloaded.received = xcalloc(offloaded.plan->sources.count, sizeof(*offloaded.received));
        shard_set failed = call_helpers(hold, remote, &offloaded);
        if (!failed)
            return offloaded;
        hold->unhelped |= spec_shards_of(&code->recipe.spec, failed);
        offload_plan_free(&offloaded);
    }
}

void offload_plan_free(struct offload_plan *offloaded)
{
    for (size_t node = 0; node < CODE_MAX_SHARDS; node++)
        if (offloaded->calls[node])
            job_drop(&offloaded->calls[node]->job);
    free(offloaded->received);
    plan_drop(offloaded->plan);
}

bool offload_distrust(struct hold *hold)
{
    bool used = hold->helped;

    /* There is no telling which of them it was. */
    FOR_EACH_SHARD(shard, hold->helped)
        remote_distrust(hold->remotes[shard]);
    hold->helped = 0;
    hold->unhelped = FIRST_SHARDS(hold->segment.code->shards);
    return used;
}

/* A helper is not told the digest, so it can only give that by having the shard. */
static shard_set verify_remotely(struct hold *hold, shard_set shards)
{
    struct helper_call *calls[CODE_MAX_SHARDS];
    shard_set good = 0;

    FOR_EACH_SHARD(shard, shards) {
        struct helper_request request = request_for(hold, shard, HELPER_VERIFY);
        calls[shard] = helper_call_start(hold->remotes[shard], &request);
    }
    FOR_EACH_SHARD(shard, shards) {
        if (finish_call(hold, calls[shard]) == 0 &&
            memcmp(calls[shard]->result->data, hold->segment.digests[shard].bytes, DIGEST_SIZE) ==
                0)
            good |= SHARD(shard);
        job_drop(&calls[shard]->job);
    }
    return good;
}

static void start_verifying(struct hold *hold, unsigned shard)
{
    struct shard_ref ref = shard_ref_of(&hold->segment, shard);

    if (hold->verifications[shard])
        return;
    hold->verifications[shard] = shard_verify(hold->targets[shard], &ref);
    hold->read_bytes += shard_file_size(ref.size);
    hold->transferred_bytes += shard_file_size(ref.size);
}

void offload_verify_early(struct hold *hold)
{
    FOR_EACH_SHARD(shard, FIRST_SHARDS(hold->segment.code->shards) & ~hold->absent)
        if (!hold->remotes[shard])
            start_verifying(hold, shard);
}

void offload_verify(struct hold *hold, shard_set shards, int *errors)
{
    struct shard_verification *const *jobs = hold->verifications;
    shard_set good = verify_remotely(hold, shards & with_helpers(hold)), rest = shards & ~good;

    FOR_EACH_SHARD(shard, rest)
        start_verifying(hold, shard);
    FOR_EACH_SHARD(shard, good)
        errors[shard] = 0;
    FOR_EACH_SHARD(shard, rest) {
        assert(jobs[shard]);
        errors[shard] = job_wait(&jobs[shard]->job);
        if (!errors[shard] && !digest_equal(&jobs[shard]->digest, &hold->segment.digests[shard]))
            errors[shard] = -EBADMSG;
    }
}
