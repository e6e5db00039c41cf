/* The header that GNU Radio's ZeroMQ blocks put before a message's samples, with "Pass Tags". */
#ifndef BEAMLOOP_RADIO_STREAM_TAGS_H
#define BEAMLOOP_RADIO_STREAM_TAGS_H

#include "radio/pmt.h"

enum { BL_TAG_HEADER_BYTES = 19 }; /* with no tags */

typedef struct {
    uint64_t first_item;
    bl_pmt tags;
    size_t n_bytes; /* of the whole header */
} bl_tag_header;

typedef struct {
    uint64_t item;
    bl_pmt key, value;
} bl_stream_tag;

/* Whether a message begins with the header's mark. Samples may do so by chance. */
bool bl_tag_header_is_marked(const uint8_t *message, size_t n_bytes);

/* Checks the header and all its tags. Returns NULL, or what is wrong. */
const char *bl_tag_header_read(bl_tag_header *header, const uint8_t *message, size_t n_bytes);

/* Writes a header with no tags. */
void bl_tag_header_write(uint8_t *message, uint64_t first_item);

/* Takes the next tag off the front, if there is a whole one. */
bool bl_stream_tag_take(bl_pmt *tags, bl_stream_tag *tag);

#endif
