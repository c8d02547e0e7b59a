#include "code/tolerance.h"

#include <assert.h>
#include <math.h>

#include "base/thread.h"

#define WORK_LIMIT 6e7 /* Generator terms visited: around a second. */
#define LEAST_SAMPLES 20
#define MOST_SAMPLES 500

bool code_decodable(const struct code *code, shard_set present)
{
    uint32_t *renamed = xcalloc(code->columns, sizeof(*renamed)); /* Unknown + 1; 0 if present. */
    row_list known = {0}, wanted = {0};

    FOR_EACH_SHARD(shard, FIRST_SHARDS(code->shards) & ~present)
        for (unsigned c = code->first_column[shard]; c < code->first_column[shard + 1]; c++) {
            struct term term = {(uint32_t)wanted.count, 1};
            ARRAY_PUSH(wanted, row_copy((struct row){&term, 1}));
            renamed[c] = (uint32_t)wanted.count;
        }
    FOR_EACH_SHARD(shard, present & FIRST_SHARDS(code->shards))
        for (unsigned cell = code->recipe.plain[shard]; cell < code->cells; cell++) {
            struct row row = row_copy(code->generator[shard * code->cells + cell]);
            unsigned kept = 0;
            for (unsigned t = 0; t < row.count; t++)
                if (renamed[row.terms[t].index])
                    row.terms[kept++] =
                        (struct term){renamed[row.terms[t].index] - 1, row.terms[t].factor};
            ARRAY_PUSH(known, (struct row){row.terms, kept});
        }
    struct row *answers = xcalloc(wanted.count, sizeof(*answers));
    bool decodable =
        known.count >= wanted.count && solve(known.items, known.count, wanted.items, wanted.count,
                                             (unsigned)wanted.count, answers) == wanted.count;
    rows_free(answers, wanted.count);
    rows_free(known.items, known.count);
    rows_free(wanted.items, wanted.count);
    free(renamed);
    return decodable;
}

shard_set next_combination(shard_set set, unsigned count)
{
    shard_set lowest = set & -set, carried = set + lowest;

    if (!carried)
        return 0;
    shard_set next = carried | ((set ^ carried) / lowest) >> 2;
    return next & ~FIRST_SHARDS(count) ? 0 : next;
}

/* A walk through the ways to lose more nodes: all of them if that is affordable, or a sample. */
struct patterns {
    const struct code *code;
    shard_set present;
    unsigned nodes[CODE_MAX_SHARDS], count, lost;
    bool exact;
    unsigned samples_left;
    uint64_t state; /* The next combination, or the sampler's. */
};

static struct patterns patterns_of(const struct code *code, shard_set present, unsigned lost,
                                   double work)
{
    const struct code_spec *spec = &code->recipe.spec;
    struct patterns patterns = {.code = code, .present = present, .lost = lost};
    double ways = 1, terms = 0;

    for (unsigned node = 0; node < spec->nodes; node++)
        if (spec_shards_of(spec, SHARD(node)) & present)
            patterns.nodes[patterns.count++] = node;
    for (unsigned i = 0; i < lost; i++)
        ways *= ((double)patterns.count - i) / (i + 1);
    for (unsigned cell = 0; cell < code->shards * code->cells; cell++)
        terms += code->generator[cell].count + 8;
    patterns.exact = ways <= fmax(work / terms, work >= WORK_LIMIT ? MOST_SAMPLES : LEAST_SAMPLES);
    patterns.samples_left = (unsigned)fmin(fmax(work / 8 / terms, LEAST_SAMPLES), MOST_SAMPLES);
    patterns.state = lost > patterns.count ? 0 : FIRST_SHARDS(lost);
    return patterns;
}

/* The next set of nodes, or 0 at the end. */
static shard_set next_pattern(struct patterns *patterns)
{
    shard_set picked = 0, nodes = 0;

    if (patterns->exact) {
        picked = patterns->state;
        if (!picked)
            return 0;
        patterns->state = next_combination(picked, patterns->count);
    } else {
        if (!patterns->samples_left)
            return 0;
        assert(patterns->count > 0);
        patterns->samples_left--;
        while (SET_SIZE(picked) < patterns->lost) {
            patterns->state = patterns->state * 6364136223846793005U + 1442695040888963407U;
            picked |= SHARD((patterns->state >> 33) % patterns->count);
        }
    }
    FOR_EACH_SHARD(i, picked)
        nodes |= SHARD(patterns->nodes[i]);
    return nodes;
}

static bool all_decode(struct patterns *patterns)
{
    const struct code *code = patterns->code;
    bool decodes = patterns->lost < patterns->count;

    for (shard_set nodes; decodes && (nodes = next_pattern(patterns));)
        decodes =
            code_decodable(code, patterns->present & ~spec_shards_of(&code->recipe.spec, nodes));
    return decodes;
}

/* Raises a margin that is known to hold for as long as that can be proved. */
static int raise_margin(const struct code *code, shard_set present, int margin)
{
    for (;; margin++) {
        struct patterns patterns = patterns_of(code, present, (unsigned)margin + 1, WORK_LIMIT);
        if (!patterns.exact || !all_decode(&patterns))
            return margin;
    }
}

bool tolerance_establish(struct code *code)
{
    shard_set all = FIRST_SHARDS(code->shards);
    unsigned promised = code->recipe.spec.tolerance;
    struct patterns patterns = patterns_of(code, all, promised, WORK_LIMIT);

    if (!all_decode(&patterns))
        return false;
    code->tolerance = (unsigned)raise_margin(code, all, (int)promised);
    return true;
}

int code_margin(struct code *code, shard_set present)
{
    shard_set hurt = 0;

    FOR_EACH_SHARD(shard, FIRST_SHARDS(code->shards) & ~present)
        hurt |= SHARD(spec_node_of(&code->recipe.spec, shard));
    if (!hurt)
        return (int)code->tolerance;

    mutex_lock(&code->cache_lock);
    const int *cached = map_get(&code->margins, KEY_OF(present));
    int margin = cached ? *cached : (int)code->tolerance - (int)SET_SIZE(hurt);
    mutex_unlock(&code->cache_lock);
    if (cached)
        return margin;

    if (margin >= 0 || code_decodable(code, present))
        margin = raise_margin(code, present, MAX(margin, 0));
    else
        margin = -1;
    mutex_lock(&code->cache_lock);
    free(map_put(&code->margins, KEY_OF(present), xmemdup(&margin, sizeof(margin))));
    mutex_unlock(&code->cache_lock);
    return margin;
}

bool code_each_pattern(const struct code *code, unsigned lost, double work,
                       void (*visit)(shard_set nodes, void *context), void *context)
{
    struct patterns patterns = patterns_of(code, FIRST_SHARDS(code->shards), lost, work);

    for (shard_set nodes; (nodes = next_pattern(&patterns));)
        visit(nodes, context);
    return patterns.exact;
}

struct odds {
    const struct code *code;
    const double *uptimes;
    double all, survived;
};

static void weigh_pattern(shard_set nodes, void *context)
{
    struct odds *odds = context;
    const struct code_spec *spec = &odds->code->recipe.spec;
    double chance = 1;

    for (unsigned node = 0; odds->uptimes && node < spec->nodes; node++)
        chance *= nodes & SHARD(node) ? 1 - odds->uptimes[node] : odds->uptimes[node];
    odds->all += chance;
    if (code_decodable(odds->code, ~spec_shards_of(spec, nodes)))
        odds->survived += chance;
}

double code_survival(const struct code *code, unsigned lost, const double *uptimes, bool *exact)
{
    struct odds odds = {code, uptimes, 0, 0};

    if (lost <= code->tolerance || (code->shards - lost) * code->cells < code->columns)
        return lost <= code->tolerance;
    *exact &= code_each_pattern(code, lost, WORK_LIMIT, weigh_pattern, &odds);
    return odds.all > 0 ? odds.survived / odds.all : 0;
}

double code_availability(const struct code *code, const double *uptimes, bool *exact)
{
    unsigned nodes = code->recipe.spec.nodes;
    double down[CODE_MAX_SHARDS + 1] = {1}, availability = 0; /* The chance that so many are. */

    for (unsigned node = 0; node < nodes; node++)
        for (unsigned lost = node + 2; lost-- > 0;)
            down[lost] =
                down[lost] * uptimes[node] + (lost ? down[lost - 1] * (1 - uptimes[node]) : 0);
    for (unsigned lost = 0; lost < nodes; lost++)
        availability += down[lost] * code_survival(code, lost, uptimes, exact);
    return availability;
}
