/*
 * Bounds-checked reading and writing of packets, in network byte order. Any thread may call these
 * functions on a reader or writer of its own.
 *
 * Failure is sticky: an access past the end yields zeros or writes nothing, and sets `failed`,
 * after which every access fails. So a caller handles several fields and then checks `failed` once.
 */
#pragma once

#include <string.h>

#include "base/util.h"

struct reader {
    const uint8_t *base;
    size_t pos;
    size_t len;
    bool failed;
};

struct writer {
    uint8_t *base;
    size_t pos;
    size_t cap;
    bool failed;
};

/* load_u16() and store_u16() access two bytes in network order, with no bounds check. */
static inline uint16_t load_u16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline void store_u16(uint8_t *at, uint16_t value)
{
    at[0] = (uint8_t)(value >> 8);
    at[1] = (uint8_t)value;
}

static inline struct reader reader_of(const uint8_t *data, size_t len)
{
    return (struct reader){.base = data, .len = len};
}

static inline size_t reader_left(const struct reader *in)
{
    return in->len - in->pos;
}

/* Consumes the next `len` bytes and returns a pointer to them, or NULL on failure. */
static inline const uint8_t *read_bytes(struct reader *in, size_t len)
{
    if (in->failed || len > reader_left(in)) {
        in->failed = true;
        return NULL;
    }
    in->pos += len;
    return in->base + in->pos - len;
}

static inline uint8_t read_u8(struct reader *in)
{
    const uint8_t *at = read_bytes(in, 1);
    return at ? *at : 0;
}

static inline uint16_t read_u16(struct reader *in)
{
    const uint8_t *at = read_bytes(in, 2);
    return at ? load_u16(at) : 0;
}

static inline uint32_t read_u32(struct reader *in)
{
    const uint8_t *at = read_bytes(in, 4);
    return at ? (uint32_t)load_u16(at) << 16 | load_u16(at + 2) : 0;
}

static inline uint64_t read_u64(struct reader *in)
{
    uint64_t high = read_u32(in);
    return high << 32 | read_u32(in);
}

/* Copies the next `len` bytes to `to`. On failure, fills `to` with zeros. */
static inline void read_into(struct reader *in, void *to, size_t len)
{
    const uint8_t *at = read_bytes(in, len);
    if (at)
        memcpy(to, at, len);
    else
        memset(to, 0, len);
}

static inline struct writer writer_of(uint8_t *buffer, size_t cap)
{
    return (struct writer){.base = buffer, .cap = cap};
}

/* Claims the next `len` bytes for the caller to fill, or returns NULL. */
static inline uint8_t *write_space(struct writer *out, size_t len)
{
    if (out->failed || len > out->cap - out->pos) {
        out->failed = true;
        return NULL;
    }
    out->pos += len;
    return out->base + out->pos - len;
}

static inline void write_bytes(struct writer *out, const void *data, size_t len)
{
    uint8_t *at = write_space(out, len);
    if (at)
        memcpy(at, data, len);
}

static inline void write_u8(struct writer *out, uint8_t value)
{
    write_bytes(out, &value, 1);
}

static inline void write_u16(struct writer *out, uint16_t value)
{
    uint8_t *at = write_space(out, 2);
    if (at)
        store_u16(at, value);
}

static inline void write_u32(struct writer *out, uint32_t value)
{
    write_u16(out, (uint16_t)(value >> 16));
    write_u16(out, (uint16_t)value);
}

static inline void write_u64(struct writer *out, uint64_t value)
{
    write_u32(out, (uint32_t)(value >> 32));
    write_u32(out, (uint32_t)value);
}
