/*
 * Frames for a link's end that has a peer, each after its length in two bytes. One with an odd
 * length gets the pairing's names, or little would get past them.
 */
#include "fuzz.h"

#include "coding/checksum.h"
#include "link/mac.h"

static void hear(bl_link_mac *mac, const uint8_t *bytes, size_t n_bytes, double now_s)
{
    bl_link_mac_receive(mac,
                        &(bl_frame){.packet = {.data = bytes, .n_bytes = n_bytes},
                                    .mode.n_streams = 1,
                                    .effective_sinr_db = 20},
                        now_s);
}

static void answer(bl_link_mac *mac, double now_s)
{
    static bl_message message;
    bl_arq *stream = mac->config.host.streams;
    for (; bl_arq_peek(stream, &message); bl_arq_pop(stream, &message))
        REQUIRE(message.n_bytes <= BL_MAX_MESSAGE_BYTES);
    bl_arq_follow_restart(stream);
    bl_arq_put(stream, 0, message.data, 1000);
    bl_packet packet;
    bl_mode mode;
    bl_link_head head;
    if (bl_link_mac_next(mac, now_s, &packet, &mode))
        REQUIRE(bl_link_head_read(packet.data, packet.n_bytes, &head) && mode.n_streams >= 1 &&
                mode.n_streams <= 2 && packet.mcs <= BL_MCS_256QAM_3_4);
    REQUIRE(stream->n_acked <= stream->n_sent && stream->n_sent <= stream->n_put);
}

void fuzz_link(fuzz_input input)
{
    static bl_link_mac mac;
    static uint8_t again[BL_MAX_PACKET_BYTES];
    bl_arena arena = {0};
    const bl_link_config config = {.n_antennas = 2,
                                   .rates = {.allowed = 0xff, .min_streams = 1, .max_streams = 2},
                                   .symbol_s = 3e-5,
                                   .n_cells = 192,
                                   .host.streams =
                                       bl_arq_create(&arena, 1, (bl_arq_sizes){16384, 32768, 32})};
    REQUIRE(config.host.streams);
    bl_link_mac_init(&mac, &config);
    bl_link_head head = {.n_antennas = 2,
                         .names = {.invite = 1, .accept = mac.pairing.names.invite}};
    hear(&mac, again, bl_link_head_write(&head, again), 0);
    REQUIRE(mac.n_pairings == 1);
    for (int i = 0; input.n_bytes; i++) {
        uint8_t length[2];
        answer(&mac, 0.004 * i);
        fuzz_take(&input, length, sizeof length);
        const size_t n_bytes = bl_get_le(length, sizeof length) % BL_MAX_PACKET_BYTES;
        uint8_t *bytes = malloc(n_bytes + !n_bytes);
        REQUIRE(bytes);
        fuzz_take(&input, bytes, n_bytes);
        if (bl_link_head_read(bytes, n_bytes, &head)) {
            REQUIRE(bl_link_head_write(&head, again) == n_bytes && !memcmp(bytes, again, n_bytes));
            head.link = 0;
            head.names.from = mac.pairing.names.to;
            head.names.to = mac.pairing.names.from;
            bl_link_head_write(&head, again);
            memcpy(bytes, again, n_bytes % 2 ? n_bytes : 0);
        }
        hear(&mac, bytes, n_bytes, 0.004 * i);
        free(bytes);
    }
    bl_arena_free(&arena);
}
