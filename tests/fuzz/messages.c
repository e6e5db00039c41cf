/* A digit for a frame's header or a kind of cell message, then its bytes. What is accepted must be
 * written back the same. Checksums and signatures are put right first, or little would get in. */
#include "fuzz.h"

#include "cell/messages.h"
#include "coding/checksum.h"
#include "waveform/header.h"

static const bl_layout *cell_layout(void)
{
    static bl_arena arena;
    static bl_layout layout;
    bl_profile profile;
    if (!layout.grid)
        REQUIRE(bl_profile_load(&profile, "ofdma", NULL) &&
                bl_layout_init(&layout, &arena, &profile, NULL));
    return &layout;
}

static void try_header(uint8_t *bytes, size_t n_bytes, uint8_t *again)
{
    enum { N_BYTES = BL_HEADER_BITS / 8, CRC_AT = N_BYTES - 2 };
    bl_packet packet;
    if (n_bytes < N_BYTES)
        return;
    bl_put_le(bytes + CRC_AT, bl_crc16(bytes, CRC_AT), 2);
    if (bl_header_read(1, bytes, &packet) != BL_HEADER_OK)
        return;
    REQUIRE(packet.n_bytes <= BL_MAX_PACKET_BYTES && packet.mcs < BL_N_MCS);
    bl_header_write(1, &packet, again);
    REQUIRE(!memcmp(bytes, again, N_BYTES));
}

static void try_downlink(uint8_t *bytes, size_t n_bytes, uint8_t *again)
{
    static bl_control control;
    bl_beam_message beam;
    const bl_layout *layout = cell_layout();
    if (n_bytes >= 3)
        bl_put_le(bytes + 1, layout->signature, 2);
    const bool is_control = bl_control_read(layout, bytes, n_bytes, &control) == BL_CONTROL_OK;
    if (is_control)
        REQUIRE((size_t)bl_control_write(layout, &control, again) == n_bytes &&
                !memcmp(bytes, again, n_bytes));
    if (bl_beam_message_read(layout, bytes, n_bytes, &beam))
        REQUIRE(!is_control && !memcmp(bytes, again, bl_beam_message_write(layout, &beam, again)));
}

static void try_uplink(uint8_t *bytes, size_t n_bytes, uint8_t *again)
{
    bl_uplink_head head;
    /* The layout sets a packet's length, and always leaves room for the head. */
    if (n_bytes < BL_MIN_UPLINK_BYTES)
        return;
    if (bl_uplink_read(bytes, (int)n_bytes, true, &head))
        REQUIRE(head.segment.data + head.segment.n_bytes <= bytes + n_bytes);
    if (!bl_uplink_read(bytes, (int)n_bytes, false, &head))
        return;
    bl_uplink_write(&head, again, (int)n_bytes);
    if (head.has_status) /* a report's spare bit is not kept */
        bytes[BL_UPLINK_HEAD_BYTES + BL_UPLINK_STATUS_BYTES - 1] &= 0xbf;
    REQUIRE(!memcmp(bytes, again, n_bytes));
}

void fuzz_messages(fuzz_input input)
{
    static void (*const kinds[])(uint8_t *, size_t, uint8_t *) = {try_header, try_downlink,
                                                                  try_uplink};
    const int kind = fuzz_choose(&input, BL_COUNT(kinds));
    const size_t n_bytes = input.n_bytes;
    if (!n_bytes)
        return;
    uint8_t *bytes = malloc(n_bytes), *again = malloc(n_bytes);
    REQUIRE(bytes && again);
    fuzz_take(&input, bytes, n_bytes);
    kinds[kind](bytes, n_bytes, again);
    free(bytes);
    free(again);
}
