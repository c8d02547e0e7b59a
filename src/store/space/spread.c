#include "store/space/spread.h"

#include <math.h>

#include "base/alloc.h"

static unsigned count_in_domain(const struct candidate *candidates, size_t count, unsigned domain,
                                bool only_chosen)
{
    unsigned members = 0;

    for (size_t i = 0; i < count; i++)
        members += candidates[i].domain == domain &&
                   (only_chosen ? candidates[i].chosen : candidates[i].usable);
    return members;
}

static unsigned count_usable(const struct candidate *candidates, size_t count)
{
    unsigned usable = 0;

    for (size_t i = 0; i < count; i++)
        usable += candidates[i].usable;
    return usable;
}

unsigned spread_domain_limit(const struct candidate *candidates, size_t count, unsigned width)
{
    unsigned usable = count_usable(candidates, count);

    for (unsigned limit = 1;; limit++) {
        unsigned placed = 0;
        for (unsigned domain = 0; domain < count; domain++) {
            unsigned members = count_in_domain(candidates, count, domain, false);
            placed += MIN(members, limit);
        }
        if (placed >= MIN(width, usable))
            return limit;
    }
}

/* Sets the shares for a level, and returns their sum. */
static double share_out(struct candidate *candidates, size_t count, unsigned limit, double level)
{
    double *in_domain = xcalloc(count, sizeof(*in_domain)), sum = 0;

    for (size_t i = 0; i < count; i++) {
        candidates[i].share = candidates[i].usable ? fmin(1, candidates[i].room / level) : 0;
        in_domain[candidates[i].domain] += candidates[i].share;
    }
    for (size_t i = 0; i < count; i++) {
        if (in_domain[candidates[i].domain] > limit)
            candidates[i].share *= limit / in_domain[candidates[i].domain];
        sum += candidates[i].share;
    }
    free(in_domain);
    return sum;
}

double spread_level(struct candidate *candidates, size_t count, unsigned width)
{
    unsigned limit = spread_domain_limit(candidates, count, width),
             usable = count_usable(candidates, count);
    double low = 0, high = 0;

    for (size_t i = 0; i < count; i++)
        high += candidates[i].usable ? candidates[i].room : 0;
    for (size_t i = 0; i < count; i++)
        if (candidates[i].required && candidates[i].usable)
            high = fmin(high, candidates[i].room);
    while (high - low > fmax(1, high * 1e-9)) {
        double middle = (low + high) / 2;
        bool fits = share_out(candidates, count, limit, middle) >= MIN(width, usable) - 1e-9;
        *(fits ? &low : &high) = middle;
    }
    share_out(candidates, count, limit, fmax(low, 1));
    return low;
}

static double priority(const struct candidate *candidates, size_t count, size_t at, unsigned limit)
{
    const struct candidate *candidate = &candidates[at];
    bool crowded = count_in_domain(candidates, count, candidate->domain, true) >= limit;

    return 1e9 * candidate->required + 1e7 * candidate->usable + 1e5 * !crowded +
           1e3 * (candidate->room > 0) + candidate->credit;
}

void spread_choose(struct candidate *candidates, size_t count, unsigned width)
{
    unsigned limit = spread_domain_limit(candidates, count, width);

    spread_level(candidates, count, width);
    for (size_t i = 0; i < count; i++) {
        candidates[i].credit = fmax(-4, fmin(4, candidates[i].credit + candidates[i].share));
        candidates[i].chosen = false;
    }
    for (unsigned taken = 0; taken < width; taken++) {
        size_t best = 0;
        double highest = -INFINITY;
        for (size_t i = 0; i < count; i++) {
            double rank = candidates[i].chosen ? -INFINITY : priority(candidates, count, i, limit);
            if (rank > highest) {
                highest = rank;
                best = i;
            }
        }
        candidates[best].chosen = true;
        candidates[best].credit -= candidates[best].usable;
    }
}
