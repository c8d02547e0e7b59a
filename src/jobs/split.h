/*
 * A split: whole lines of a file, with all that is needed to print them on the server that has
 * them. It travels as one word that is safe in any shell.
 */
#pragma once

#include <sys/stat.h>

#include <time.h>

#include "store/records.h"

/* The end of a line that crosses to another backend rides in the split, if it is no longer. */
#define SPLIT_TAIL_LIMIT (16 * KIB)

struct split {
    /* For reading it through the mount, which is right only while the file is the same. */
    char *path;
    uint64_t inode, file_size;
    struct timespec modified;
    uint64_t offset, length;

    /* Its first `plain_length` bytes lie in a shard, and the rest are the tail. 0 if none do. */
    uint32_t plain_length, shard_offset;
    char *shell, *directory; /* The shell is "" for this machine. */
    struct id member;
    struct shard_ref shard;
    struct buffer tail;
};

/* An empty split of the file as it now is. It borrows the path. */
struct split split_of_file(char *path, const struct stat *status);
/* Whether an open file is still the one that was split. */
bool split_file_is_unchanged(const struct split *split, int file);

/* The caller frees the word. */
char *split_format(const struct split *split);
/* Takes the word, or a line that ends in it. Neither is trusted. Free it whatever the result. */
bool split_parse(const char *text, struct split *split);
bool split_decode(struct span bytes, struct split *split);
void split_free(struct split *split);
