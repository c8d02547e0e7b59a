/* Giving live bytes new places, in file order. Shared ranges stay shared, and no file's times
 * change. */
#pragma once

#include "store/records/references.h"

/* A run of bytes that is live, for however many files. */
struct move {
    uint64_t segment;
    uint32_t offset, length;
    uint32_t referred_from; /* No reference to it starts before this offset. */
    uint32_t new_offset;
    uint64_t inode, file_offset; /* Of one of them, for the order. */
};

typedef ARRAY(struct move) move_list;

/*
 * Adds those of a segment with that length, by rising offset. Returns false if some references
 * overlap without being to the same range. Waits.
 */
bool moves_find(struct store *store, uint64_t segment, uint32_t length, move_list *moves);

/*
 * Sorts them by file and offset, gives each its place as far as the capacity goes, and drops the
 * rest. `turn` picks the file that comes first. Returns the bytes placed.
 */
uint32_t moves_lay_out(move_list *moves, uint32_t capacity, uint32_t turn);

/* Each writes a record again, and must leave room to delete files (invariant 21). */
bool moves_fit_journal(struct store *store, size_t count);

/*
 * The moves must not overlap. Points the files at the new segment, going by the references as they
 * are now. Neighbouring extents are joined, if the moves come in the order of their new places.
 * Waits.
 */
void moves_repoint(struct store *store, const move_list *moves, uint64_t new_segment);
