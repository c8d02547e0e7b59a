#include "code/solve.h"

#include <string.h>

#include "code/matrix.h"

#define NONE UINT32_MAX

/* Unknowns that rows tie together, as a union-find forest. The other fields hold for roots. */
struct unknown {
    uint32_t parent;
    uint32_t column; /* Its place within its component. */
    uint32_t width;
    uint32_t first_known, first_wanted;
};

struct system {
    const struct row *known, *wanted;
    uint32_t *next_known, *next_wanted; /* Chains of the rows of one component. */
    struct unknown *unknowns;
};

struct row row_from_dense(const uint8_t *factors, const uint32_t *indexes, unsigned length)
{
    struct row row = {0};
    unsigned nonzero = 0;

    for (unsigned i = 0; i < length; i++)
        nonzero += factors[i] != 0;
    row.terms = xcalloc(nonzero, sizeof(*row.terms));
    for (unsigned i = 0; i < length; i++)
        if (factors[i])
            row.terms[row.count++] = (struct term){indexes ? indexes[i] : i, factors[i]};
    return row;
}

struct row row_copy(struct row row)
{
    return (struct row){xmemdup(row.terms, row.count * sizeof(*row.terms)), row.count};
}

void rows_free(struct row *rows, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(rows[i].terms);
    free(rows);
}

static uint32_t root_of(struct unknown *unknowns, uint32_t index)
{
    while (unknowns[index].parent != index) {
        unknowns[index].parent = unknowns[unknowns[index].parent].parent;
        index = unknowns[index].parent;
    }
    return index;
}

static void tie(struct unknown *unknowns, const struct row *rows, size_t count)
{
    for (size_t i = 0; i < count; i++)
        for (unsigned t = 1; t < rows[i].count; t++) {
            uint32_t root = root_of(unknowns, rows[i].terms[0].index);
            unknowns[root_of(unknowns, rows[i].terms[t].index)].parent = root;
        }
}

static uint32_t *chain(struct unknown *unknowns, const struct row *rows, size_t count, bool known)
{
    uint32_t *next = xcalloc(count, sizeof(*next));

    for (size_t i = count; i-- > 0;) {
        if (!rows[i].count)
            continue;
        struct unknown *root = &unknowns[root_of(unknowns, rows[i].terms[0].index)];
        uint32_t *first = known ? &root->first_known : &root->first_wanted;
        next[i] = *first;
        *first = (uint32_t)i;
    }
    return next;
}

static const uint8_t *spread(const struct system *system, struct row row, uint8_t *vector,
                             unsigned width)
{
    memset(vector, 0, width);
    for (unsigned t = 0; t < row.count; t++)
        vector[system->unknowns[row.terms[t].index].column] = row.terms[t].factor;
    return vector;
}

static size_t solve_component(const struct system *system, const struct unknown *root,
                              struct row *answers)
{
    struct basis basis = basis_new(root->width);
    uint32_t *accepted = xcalloc(root->width, sizeof(*accepted));
    uint8_t *vector = xcalloc(root->width, 1);
    size_t solved = 0;

    for (uint32_t i = root->first_known; i != NONE; i = system->next_known[i])
        if (basis_add(&basis, spread(system, system->known[i], vector, root->width)))
            accepted[basis.rank - 1] = i;
    for (uint32_t i = root->first_wanted; i != NONE; i = system->next_wanted[i]) {
        const uint8_t *factors =
            basis_express(&basis, spread(system, system->wanted[i], vector, root->width));
        if (factors) {
            answers[i] = row_from_dense(factors, accepted, basis.rank);
            solved++;
        }
    }
    free(vector);
    free(accepted);
    basis_free(&basis);
    return solved;
}

size_t solve(const struct row *known, size_t known_count, const struct row *wanted,
             size_t wanted_count, unsigned unknowns, struct row *answers)
{
    struct system system = {.known = known, .wanted = wanted};
    struct unknown *all = system.unknowns = xcalloc(unknowns, sizeof(*all));
    size_t solved = 0;

    for (uint32_t i = 0; i < unknowns; i++)
        all[i] = (struct unknown){.parent = i, .first_known = NONE, .first_wanted = NONE};
    tie(all, known, known_count);
    tie(all, wanted, wanted_count);
    for (uint32_t i = 0; i < unknowns; i++)
        all[i].column = all[root_of(all, i)].width++;
    system.next_known = chain(all, known, known_count, true);
    system.next_wanted = chain(all, wanted, wanted_count, false);

    for (size_t i = 0; i < wanted_count; i++)
        answers[i] = (struct row){0};
    for (uint32_t i = 0; i < unknowns; i++)
        if (all[i].first_wanted != NONE)
            solved += solve_component(&system, &all[i], answers);
    free(system.next_known);
    free(system.next_wanted);
    free(all);
    return solved;
}
