#include "store/write/encrypt.h"

#include <assert.h>
#include <string.h>

#include "base/thread.h"

void encryption_init(struct encryption *encryption)
{
    mutex_init(&encryption->lock);
    encryption->key = NULL;
}

void encryption_destroy(struct encryption *encryption)
{
    mutex_destroy(&encryption->lock);
}

static uint32_t unit_size(uint32_t size, uint32_t unit)
{
    return MIN(PACKED_UNIT, size - unit * PACKED_UNIT);
}

/* The tags push each unit onto later ones, so the last goes first. */
void encryption_run(struct encryption *encryption, struct blob *bytes,
                    const struct segment *segment, const struct secret *key)
{
    struct cipher *cipher = cipher_new(key, FOR_SEGMENT, &segment->sealing.id);
    uint32_t size = segment_packed_size(segment);

    assert(!encryption->key && segment_stored_size(segment) <= bytes->size);
    for (uint32_t unit = howmany(size, PACKED_UNIT); unit-- > 0;) {
        mutex_lock(&encryption->lock);
        encryption->key = key;
        encryption->salt = segment->sealing.id;
        encryption->size = size;
        encryption->unit = unit;
        memcpy(encryption->aside, bytes->data + (size_t)unit * PACKED_UNIT, unit_size(size, unit));
        mutex_unlock(&encryption->lock);
        if (unit)
            prefetch(bytes->data + (size_t)(unit - 1) * PACKED_UNIT, PACKED_UNIT);
        cipher_encrypt(cipher, unit, span_of("", 0),
                       span_of(encryption->aside, unit_size(size, unit)),
                       bytes->data + (size_t)unit * STORED_UNIT);
    }
    cipher_free(cipher);
}

static void read_begun(const struct encryption *encryption, const struct blob *bytes, uint32_t from,
                       uint32_t to, uint8_t *out)
{
    struct cipher *cipher = cipher_new(encryption->key, FOR_SEGMENT, &encryption->salt);
    uint8_t decrypted[PACKED_UNIT];

    assert(to <= encryption->size);
    for (uint32_t at = from, part; at < to; at += part) {
        uint32_t unit = at / PACKED_UNIT, within = at % PACKED_UNIT;
        const uint8_t *plain = unit < encryption->unit    ? bytes->data + (at - within)
                               : unit == encryption->unit ? encryption->aside
                                                          : decrypted;
        if (plain == decrypted) {
            struct span stored = span_of(bytes->data + (size_t)unit * STORED_UNIT,
                                         unit_size(encryption->size, unit) + TAG_SIZE);
            bool is_ours = cipher_decrypt(cipher, unit, span_of("", 0), stored, decrypted);
            assert(is_ours);
        }
        part = MIN(to - at, PACKED_UNIT - within);
        memcpy(out + (at - from), plain + within, part);
    }
    cipher_free(cipher);
}

void encryption_read(struct encryption *encryption, const struct blob *bytes, uint32_t offset,
                     uint32_t length, uint8_t *out)
{
    mutex_lock(&encryption->lock);
    if (encryption->key)
        read_begun(encryption, bytes, offset, offset + length, out);
    else
        memcpy(out, bytes->data + offset, length);
    mutex_unlock(&encryption->lock);
}
