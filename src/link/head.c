#include "link/head.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

enum { SIGNATURE = 'L' | 1 << 8 }; /* and the version */
enum { SEEKING = 1, HAS_FILE = 2, DONE = 4, FLAGS = 7 };
enum { NO_SINR = INT8_MIN, SINR_STEPS_PER_DB = 2 };

static void put(uint8_t **at, uint64_t value, int n_bytes)
{
    bl_put_le(*at, value, n_bytes);
    *at += n_bytes;
}

static uint32_t get(const uint8_t **at, int n_bytes)
{
    *at += n_bytes;
    return (uint32_t)bl_get_le(*at - n_bytes, n_bytes);
}

size_t bl_link_head_write(const bl_link_head *h, uint8_t *bytes)
{
    uint8_t *at = bytes;
    put(&at, SIGNATURE, 2);
    put(&at, (h->is_seeking ? SEEKING : 0) | (h->has_file ? HAS_FILE : 0) | (h->is_done ? DONE : 0),
        1);
    put(&at, h->n_antennas, 1);
    const uint32_t words[] = {h->link,
                              h->names.from,
                              h->names.to,
                              h->names.invite,
                              h->names.accept,
                              h->frame,
                              h->newest,
                              (uint32_t)h->bitmap,
                              (uint32_t)(h->bitmap >> 32),
                              h->ack,
                              h->limit};
    for (int i = 0; i < BL_COUNT(words); i++)
        put(&at, words[i], 4);
    for (int i = 0; i < BL_MAX_STREAMS; i++) {
        const double steps = h->sinr_db[i] * SINR_STEPS_PER_DB;
        put(&at, (uint8_t)(isnan(steps) ? NO_SINR : lrint(BL_CLAMP(steps, -INT8_MAX, INT8_MAX))),
            1);
    }
    put(&at, h->n_segments, 1);
    for (const bl_segment *s = h->segments; s < h->segments + h->n_segments; s++) {
        put(&at, s->offset, 4);
        put(&at, s->n_bytes, 2);
        memcpy(at, s->data, s->n_bytes);
        at += s->n_bytes;
    }
    return (size_t)(at - bytes);
}

bool bl_link_head_read(const uint8_t *bytes, size_t n_bytes, bl_link_head *h)
{
    const uint8_t *at = bytes, *end = bytes + n_bytes;
    if (n_bytes < BL_LINK_HEAD_BYTES || get(&at, 2) != SIGNATURE)
        return false;
    const uint32_t flags = get(&at, 1);
    *h = (bl_link_head){.is_seeking = flags & SEEKING,
                        .has_file = flags & HAS_FILE,
                        .is_done = flags & DONE,
                        .n_antennas = (int)get(&at, 1)};
    uint32_t low = 0, high = 0;
    uint32_t *const words[] = {
        &h->link,   &h->names.from, &h->names.to, &h->names.invite, &h->names.accept, &h->frame,
        &h->newest, &low,           &high,        &h->ack,          &h->limit};
    for (int i = 0; i < BL_COUNT(words); i++)
        *words[i] = get(&at, 4);
    h->bitmap = (uint64_t)high << 32 | low;
    for (int i = 0; i < BL_MAX_STREAMS; i++) {
        const int byte = (int)get(&at, 1), steps = byte > INT8_MAX ? byte - UINT8_MAX - 1 : byte;
        h->sinr_db[i] = steps == NO_SINR ? NAN : (double)steps / SINR_STEPS_PER_DB;
    }
    h->n_segments = (int)get(&at, 1);
    if (flags > FLAGS || h->n_antennas < 1 || h->n_antennas > BL_MAX_ANTENNAS || !h->names.invite ||
        h->n_segments > BL_LINK_MAX_SEGMENTS)
        return false;
    for (bl_segment *s = h->segments; s < h->segments + h->n_segments; s++) {
        if (end - at < BL_LINK_SEGMENT_BYTES)
            return false;
        s->offset = get(&at, 4);
        s->n_bytes = (int)get(&at, 2);
        s->data = at;
        if (end - at < s->n_bytes)
            return false;
        at += s->n_bytes;
    }
    return at == end;
}
