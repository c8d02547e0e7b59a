/*
 * Small dense matrices over GF(2^8), with the polynomial 0x11d that ISA-L uses.
 * Functions that return a matrix allocate it; the caller frees it with matrix_free.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct matrix {
    unsigned rows, columns;
    uint8_t *entries;
};

#define AT(matrix, row, column) ((matrix).entries[(size_t)(row) * (matrix).columns + (column)])

uint8_t field_multiply(uint8_t a, uint8_t b);
uint8_t field_inverse(uint8_t a);
uint8_t field_power(uint8_t base, unsigned exponent);

/* to += factor * from. The two must not overlap. */
void vector_add_scaled(uint8_t *to, const uint8_t *from, uint8_t factor, size_t length);

struct matrix matrix_new(unsigned rows, unsigned columns); /* Zeros. */
void matrix_free(struct matrix *matrix);
struct matrix matrix_multiply(struct matrix a, struct matrix b);
/* A copy without the first rows and columns. */
struct matrix matrix_corner(struct matrix from, unsigned rows, unsigned columns);
/* Some rows, in place: not to be freed. */
struct matrix matrix_rows(struct matrix from, unsigned first, unsigned count);
void matrix_paste(struct matrix *into, unsigned row, unsigned column, struct matrix part);

/* Returns false, and allocates nothing, if the square matrix is singular. */
bool matrix_invert(struct matrix square, struct matrix *inverse);

/*
 * The same code with the rows in `chosen`, as many as there are columns, as its original data;
 * NULL chooses the first. Returns false, and allocates nothing, if those rows are dependent.
 */
bool matrix_rebase(struct matrix generator, const unsigned *chosen, struct matrix *rebased);

/*
 * A systematic Reed-Solomon generator: the identity, then m rows whose entry (i, j) is 1/(x_i + j),
 * with x_i = k + (i + shift) mod (256 - k). Any k rows are independent.
 */
struct matrix matrix_cauchy(unsigned k, unsigned m, unsigned shift);

/*
 * Gaussian elimination, a vector at a time, that remembers how each result was made.
 * Accepted vectors are numbered from 0.
 */
struct basis {
    struct matrix reduced; /* Each row: a vector, then its recipe from the accepted ones. */
    unsigned *pivots;
    unsigned width, rank;
};

struct basis basis_new(unsigned width);
void basis_free(struct basis *basis);
/* Accepts the vector if it is independent of those accepted before. */
bool basis_add(struct basis *basis, const uint8_t *vector);
/* The factors, `rank` of them, that give the vector; NULL if none do. Valid until the next call. */
const uint8_t *basis_express(struct basis *basis, const uint8_t *vector);
