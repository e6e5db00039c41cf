/* Digits for the profile, the antennas after the first, and the format (sc8 or cf32), then samples.
 * Each antenna gets them one sample earlier than the last. */
#include "fuzz.h"

enum { MAX_ANTENNAS = 4 };

static void on_frame(void *context, const bl_frame *frame)
{
    static uint8_t copy[BL_MAX_PACKET_BYTES];
    (void)context;
    if (frame->status == BL_FRAME_OK) {
        REQUIRE(frame->packet.data && frame->packet.n_bytes <= sizeof copy);
        memcpy(copy, frame->packet.data, frame->packet.n_bytes);
    }
}

void fuzz_samples(fuzz_input input)
{
    static const char *const profiles[] = {"ofdm",    "ofdm-fast",  "wifi",
                                           "mc-cdma", "mc-ds-cdma", "mt-cdma"};
    bl_rx_config config = bl_rx_defaults();
    REQUIRE(
        bl_profile_load(&config.profile, profiles[fuzz_choose(&input, BL_COUNT(profiles))], NULL));
    config.n_antennas = 1 + fuzz_choose(&input, MAX_ANTENNAS);
    config.on_frame = on_frame;
    const bool is_float = fuzz_choose(&input, 2);
    const size_t n_samples = input.n_bytes / (is_float ? sizeof(bl_cf32) : 2);
    float *values = calloc(2 * (n_samples + MAX_ANTENNAS), sizeof *values);
    bl_rx *rx = bl_rx_create(&config, NULL);
    REQUIRE(values && rx);
    if (is_float)
        fuzz_take(&input, values, n_samples * sizeof(bl_cf32));
    for (size_t i = 0; !is_float && i < 2 * n_samples; i++)
        values[i] = (float)(int8_t)input.bytes[i] / 128;
    const bl_cf32 *antennas[MAX_ANTENNAS];
    for (int a = 0; a < MAX_ANTENNAS; a++)
        antennas[a] = (const bl_cf32 *)values + a;
    bl_rx_stats stats;
    bl_rx_push(rx, antennas, n_samples);
    bl_rx_finish(rx, &stats);
    REQUIRE(stats.n_samples == n_samples);
    bl_rx_destroy(rx);
    free(values);
}
