#include "jobs/split.h"

#include <openssl/evp.h>
#include <string.h>

#define PREFIX "split1:"

struct split split_of_file(char *path, const struct stat *status)
{
    return (struct split){.path = path,
                          .inode = status->st_ino,
                          .file_size = (uint64_t)status->st_size,
                          .modified = status->st_mtim};
}

bool split_file_is_unchanged(const struct split *split, int file)
{
    struct stat status;

    return fstat(file, &status) == 0 && status.st_ino == split->inode &&
           (uint64_t)status.st_size == split->file_size &&
           status.st_mtim.tv_sec == split->modified.tv_sec &&
           status.st_mtim.tv_nsec == split->modified.tv_nsec;
}

static void encode(const struct split *split, struct buffer *out)
{
    put_string(out, split->path);
    put_int(out, split->inode, 8);
    put_int(out, split->file_size, 8);
    put_int(out, (uint64_t)split->modified.tv_sec, 8);
    put_int(out, (uint64_t)split->modified.tv_nsec, 4);
    put_int(out, split->offset, 8);
    put_int(out, split->length, 8);
    put_int(out, split->plain_length, 4);
    if (split->plain_length) {
        put_int(out, split->shard_offset, 4);
        put_string(out, split->shell);
        put_string(out, split->directory);
        put_bytes(out, split->member.bytes, ID_SIZE);
        shard_ref_encode(&split->shard, out);
        put_bytes(out, split->tail.data, split->tail.size);
    }
    crc_trailer_put(out);
}

bool split_decode(struct span bytes, struct split *split)
{
    *split = (struct split){0};
    struct reader reader = crc_trailer_open(bytes);
    if (reader.failed)
        return false;
    split->path = take_string(&reader);
    split->inode = take_int(&reader, 8);
    split->file_size = take_int(&reader, 8);
    split->modified.tv_sec = (time_t)take_int(&reader, 8);
    split->modified.tv_nsec = (long)take_int(&reader, 4);
    split->offset = take_int(&reader, 8);
    split->length = take_int(&reader, 8);
    split->plain_length = take_int(&reader, 4);
    if (!split->plain_length)
        return reader_finished(&reader);
    split->shard_offset = take_int(&reader, 4);
    split->shell = take_string(&reader);
    split->directory = take_string(&reader);
    take_bytes(&reader, split->member.bytes, ID_SIZE);
    shard_ref_decode(&reader, &split->shard);
    put_bytes(&split->tail, reader.rest.data, reader.rest.size);
    return !reader.failed && split->plain_length + split->tail.size == split->length &&
           (uint64_t)split->shard_offset + split->plain_length <= split->shard.size;
}

char *split_format(const struct split *split)
{
    struct buffer bytes = {0};

    encode(split, &bytes);
    char *word = xcalloc(strlen(PREFIX) + 4 * howmany(bytes.size, 3) + 1, 1);
    EVP_EncodeBlock((unsigned char *)stpcpy(word, PREFIX), bytes.data, (int)bytes.size);
    buffer_free(&bytes);
    return word;
}

bool split_parse(const char *text, struct split *split)
{
    const char *word = NULL;

    for (const char *found = text; (found = strstr(found, PREFIX)); found = word)
        word = found + strlen(PREFIX);
    size_t length = word ? MIN(strcspn(word, " \t\r\n"), 8 * SPLIT_TAIL_LIMIT) : 0;
    uint8_t *bytes = xcalloc(length + 4, 1);
    int size = length >= 4 ? EVP_DecodeBlock(bytes, (const unsigned char *)word, (int)length) : -1;
    if (size >= 3)
        size -= (word[length - 1] == '=') + (word[length - 2] == '=');
    bool sound = split_decode(span_of(bytes, (size_t)MAX(size, 0)), split);
    free(bytes);
    return sound;
}

void split_free(struct split *split)
{
    free(split->path);
    free(split->shell);
    free(split->directory);
    buffer_free(&split->tail);
}
