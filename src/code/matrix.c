#include "code/matrix.h"

#include <assert.h>
#include <isa-l/erasure_code.h>
#include <string.h>

#include "base/alloc.h"

uint8_t field_multiply(uint8_t a, uint8_t b)
{
    return gf_mul(a, b);
}

uint8_t field_inverse(uint8_t a)
{
    assert(a != 0);
    return gf_inv(a);
}

uint8_t field_power(uint8_t base, unsigned exponent)
{
    uint8_t result = 1;

    while (exponent--)
        result = gf_mul(result, base);
    return result;
}

void vector_add_scaled(uint8_t *to, const uint8_t *from, uint8_t factor, size_t length)
{
    uint8_t table[32];

    if (!factor)
        return;
    ec_init_tables(1, 1, &factor, table);
    ec_encode_data_update((int)length, 1, 1, 0, table, (uint8_t *)from, &to);
}

struct matrix matrix_new(unsigned rows, unsigned columns)
{
    return (struct matrix){rows, columns, xcalloc(rows, columns ? columns : 1)};
}

void matrix_free(struct matrix *matrix)
{
    free(matrix->entries);
    matrix->entries = NULL;
}

struct matrix matrix_multiply(struct matrix a, struct matrix b)
{
    struct matrix product = matrix_new(a.rows, b.columns);

    assert(a.columns == b.rows);
    for (unsigned i = 0; i < a.rows; i++)
        for (unsigned j = 0; j < a.columns; j++)
            vector_add_scaled(&AT(product, i, 0), &AT(b, j, 0), AT(a, i, j), b.columns);
    return product;
}

struct matrix matrix_corner(struct matrix from, unsigned rows, unsigned columns)
{
    struct matrix corner = matrix_new(from.rows - rows, from.columns - columns);

    for (unsigned i = 0; i < corner.rows; i++)
        memcpy(&AT(corner, i, 0), &AT(from, rows + i, columns), corner.columns);
    return corner;
}

struct matrix matrix_rows(struct matrix from, unsigned first, unsigned count)
{
    return (struct matrix){count, from.columns, &AT(from, first, 0)};
}

void matrix_paste(struct matrix *into, unsigned row, unsigned column, struct matrix part)
{
    assert(row + part.rows <= into->rows && column + part.columns <= into->columns);
    for (unsigned i = 0; i < part.rows; i++)
        memcpy(&AT(*into, row + i, column), &AT(part, i, 0), part.columns);
}

bool matrix_rebase(struct matrix generator, const unsigned *chosen, struct matrix *rebased)
{
    struct basis basis = basis_new(generator.columns);
    bool independent = true;

    for (unsigned i = 0; independent && i < generator.columns; i++)
        independent = basis_add(&basis, &AT(generator, chosen ? chosen[i] : i, 0));
    if (independent) {
        *rebased = matrix_new(generator.rows, generator.columns);
        for (unsigned i = 0; i < generator.rows; i++) {
            const uint8_t *factors = basis_express(&basis, &AT(generator, i, 0));
            assert(factors);
            memcpy(&AT(*rebased, i, 0), factors, generator.columns);
        }
    }
    basis_free(&basis);
    return independent;
}

/* ISA-L's own inversion works a byte at a time, which is too slow for a Clay code's. */
bool matrix_invert(struct matrix square, struct matrix *inverse)
{
    struct matrix stacked = matrix_new(2 * square.rows, square.columns), rebased;

    assert(square.rows == square.columns);
    matrix_paste(&stacked, 0, 0, square);
    for (unsigned i = 0; i < square.rows; i++)
        AT(stacked, square.rows + i, i) = 1;
    bool regular = matrix_rebase(stacked, NULL, &rebased);
    matrix_free(&stacked);
    if (regular) {
        *inverse = matrix_corner(rebased, square.rows, 0);
        matrix_free(&rebased);
    }
    return regular;
}

struct matrix matrix_cauchy(unsigned k, unsigned m, unsigned shift)
{
    struct matrix generator = matrix_new(k + m, k);

    assert(k + m <= 256 && k < 256);
    for (unsigned j = 0; j < k; j++) {
        AT(generator, j, j) = 1;
        for (unsigned i = 0; i < m; i++)
            AT(generator, k + i, j) = gf_inv((uint8_t)((k + (i + shift) % (256 - k)) ^ j));
    }
    return generator;
}

struct basis basis_new(unsigned width)
{
    /* One more row is scratch. ISA-L leaves its vector paths below 64 bytes. */
    return (struct basis){.reduced = matrix_new(width + 1, roundup(2 * width, 64)),
                          .pivots = xcalloc(width, sizeof(unsigned)),
                          .width = width};
}

void basis_free(struct basis *basis)
{
    matrix_free(&basis->reduced);
    free(basis->pivots);
}

/* Leaves the remainder and its recipe in the scratch row. Returns its first nonzero column. */
static unsigned reduce(struct basis *basis, const uint8_t *vector)
{
    uint8_t *scratch = &AT(basis->reduced, basis->width, 0);
    unsigned lead = 0, length = roundup(basis->width + basis->rank, 64);

    memset(scratch, 0, basis->reduced.columns);
    memcpy(scratch, vector, basis->width);
    for (unsigned i = 0; i < basis->rank; i++)
        vector_add_scaled(scratch, &AT(basis->reduced, i, 0), scratch[basis->pivots[i]], length);
    while (lead < basis->width && !scratch[lead])
        lead++;
    return lead;
}

bool basis_add(struct basis *basis, const uint8_t *vector)
{
    uint8_t *scratch = &AT(basis->reduced, basis->width, 0);

    if (basis->rank == basis->width)
        return false;
    unsigned lead = reduce(basis, vector);
    if (lead == basis->width)
        return false;
    scratch[basis->width + basis->rank] = 1;
    vector_add_scaled(&AT(basis->reduced, basis->rank, 0), scratch, gf_inv(scratch[lead]),
                      basis->reduced.columns);
    basis->pivots[basis->rank++] = lead;
    return true;
}

const uint8_t *basis_express(struct basis *basis, const uint8_t *vector)
{
    if (reduce(basis, vector) < basis->width)
        return NULL;
    return &AT(basis->reduced, basis->width, basis->width);
}
