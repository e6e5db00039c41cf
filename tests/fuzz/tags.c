/* A ZeroMQ message from GNU Radio, with "Pass Tags". */
#include "fuzz.h"

#include "coding/checksum.h"
#include "radio/stream_tags.h"

void fuzz_tags(fuzz_input input)
{
    bl_tag_header header;
    if (bl_tag_header_read(&header, input.bytes, input.n_bytes))
        return;
    REQUIRE(header.n_bytes <= input.n_bytes);
    REQUIRE(header.n_bytes == BL_TAG_HEADER_BYTES + header.tags.n_bytes);
    uint64_t n_tags = 0;
    for (bl_stream_tag tag; bl_stream_tag_take(&header.tags, &tag); n_tags++) {
        bl_pmt_time time;
        REQUIRE(tag.value.bytes + tag.value.n_bytes < input.bytes + header.n_bytes);
        REQUIRE(!bl_pmt_get_time(tag.value, &time) || isfinite(time.fraction_s));
    }
    REQUIRE(!header.tags.n_bytes && n_tags == bl_get_le(input.bytes + BL_TAG_HEADER_BYTES - 8, 8));
    uint8_t again[BL_TAG_HEADER_BYTES];
    bl_tag_header_write(again, header.first_item);
    REQUIRE(!memcmp(again, input.bytes, BL_TAG_HEADER_BYTES - 8));
}
