/*
 * As tag_headers.cc in GNU Radio 3.10 packs it: a mark, a version, the first item's number and a
 * count of tags. Each tag is an item's number and three PMTs: key, value and source.
 */
#include "radio/stream_tags.h"

#include "coding/checksum.h"

#include <string.h>

enum { VERSION_AT = 2, FIRST_ITEM_AT = 3, COUNT_AT = 11, NUMBER_BYTES = 8 };

static const uint8_t start[] = {0xf0, 0x5f, 1};
static const uint64_t max_item = 1ull << 62;

bool bl_tag_header_is_marked(const uint8_t *message, size_t n_bytes)
{
    return n_bytes >= VERSION_AT && !memcmp(message, start, VERSION_AT);
}

bool bl_stream_tag_take(bl_pmt *tags, bl_stream_tag *tag)
{
    if (tags->n_bytes < NUMBER_BYTES)
        return false;
    bl_pmt rest = {tags->bytes + NUMBER_BYTES, tags->n_bytes - NUMBER_BYTES}, source;
    if (!bl_pmt_take(&rest, &tag->key) || !bl_pmt_take(&rest, &tag->value) ||
        !bl_pmt_take(&rest, &source))
        return false;
    tag->item = bl_get_le(tags->bytes, NUMBER_BYTES);
    *tags = rest;
    return true;
}

const char *bl_tag_header_read(bl_tag_header *header, const uint8_t *message, size_t n_bytes)
{
    if (!bl_tag_header_is_marked(message, n_bytes))
        return "it has no tag header";
    if (n_bytes < BL_TAG_HEADER_BYTES)
        return "it ends inside its tag header";
    if (message[VERSION_AT] != start[VERSION_AT])
        return "its tag header is not of version 1";
    const uint64_t first_item = bl_get_le(message + FIRST_ITEM_AT, NUMBER_BYTES);
    if (first_item > max_item)
        return "its first item's number is beyond 2^62";
    const uint8_t *tags = message + BL_TAG_HEADER_BYTES;
    bl_pmt rest = {tags, n_bytes - BL_TAG_HEADER_BYTES};
    bl_stream_tag tag;
    for (uint64_t n_left = bl_get_le(message + COUNT_AT, NUMBER_BYTES); n_left; n_left--)
        if (!bl_stream_tag_take(&rest, &tag))
            return "one of its tags is cut short, or of an unknown type";
    *header =
        (bl_tag_header){first_item, {tags, (size_t)(rest.bytes - tags)}, n_bytes - rest.n_bytes};
    return NULL;
}

void bl_tag_header_write(uint8_t *message, uint64_t first_item)
{
    memcpy(message, start, sizeof start);
    bl_put_le(message + FIRST_ITEM_AT, first_item, NUMBER_BYTES);
    bl_put_le(message + COUNT_AT, 0, NUMBER_BYTES);
}
