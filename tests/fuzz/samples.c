/*
 * Raw samples into a waveform's receiver. The first bytes choose its variant, its detector or
 * combiner, and its antennas; fuzz_take_samples has the rest.
 */
#include "fuzz.h"

typedef struct {
    const char *profile;
    bl_scheme scheme;
} variant;

static void on_frame(void *context, const bl_frame *frame)
{
    static uint8_t copy[BL_MAX_PACKET_BYTES];
    (void)context;
    if (frame->status == BL_FRAME_OK) {
        REQUIRE(frame->packet.data && frame->packet.n_bytes <= sizeof copy);
        memcpy(copy, frame->packet.data, frame->packet.n_bytes);
    }
}

/* NULL if the choices do not go together. */
static bl_rx *create(const variant *v, int method, int n_antennas)
{
    bl_rx_config config = bl_rx_defaults();
    REQUIRE(bl_profile_load(&config.profile, v->profile, NULL));
    config.profile.scheme = v->scheme;
    config.n_antennas = n_antennas;
    config.on_frame = on_frame;
    config.detail = BL_DETAIL_ALL;
    if (bl_profile_n_codes(&config.profile)) {
        config.multiuser = (bl_multiuser){.detector = method, .n_users = method ? 2 : 0};
    } else {
        config.combiner = method % BL_COMBINER_COUNT;
        config.cfo_tracker = method / BL_COMBINER_COUNT % 2;
    }
    if (config.combiner == BL_COMBINER_GSC)
        REQUIRE(bl_geometry_load(&config.array.geometry, "ula:4:0.5", NULL));
    bl_error error = {""};
    bl_rx *rx = bl_rx_create(&config, &error);
    REQUIRE(rx || *error.message);
    return rx;
}

static void receive(fuzz_input input, const variant *variants, int n_variants)
{
    /* Most inputs make the same choices as the one before, and a start-up is slow under ASan. */
    static struct {
        const variant *variant;
        int method, n_antennas;
        bl_rx *rx;
    } last;
    const variant *v = &variants[fuzz_choose(&input, n_variants)];
    const int method = fuzz_choose(&input, BL_DETECTOR_COUNT);
    const int n_antennas = 1 + fuzz_choose(&input, FUZZ_MAX_ANTENNAS);
    if (v != last.variant || method != last.method || n_antennas != last.n_antennas) {
        bl_rx_destroy(last.rx);
        last.rx = create(last.variant = v, last.method = method, last.n_antennas = n_antennas);
    }
    if (!last.rx)
        return;
    fuzz_samples samples = fuzz_take_samples(input);
    bl_rx_stats stats;
    bl_rx_push(last.rx, samples.antennas, samples.n_samples);
    bl_rx_finish(last.rx, &stats);
    REQUIRE(stats.n_samples == samples.n_samples && bl_rx_reset(last.rx, NULL));
    free(samples.values);
}

void fuzz_ofdm(fuzz_input input)
{
    static const variant variants[] = {{"ofdm", BL_SCHEME_NONE},
                                       {"ofdm-fast", BL_SCHEME_NONE},
                                       {"ofdm", BL_SCHEME_STTD},
                                       {"ofdma", BL_SCHEME_NONE}};
    receive(input, variants, BL_COUNT(variants));
}

void fuzz_wifi(fuzz_input input)
{
    static const variant wifi = {"wifi", BL_SCHEME_NONE};
    receive(input, &wifi, 1);
}

void fuzz_mc_cdma(fuzz_input input)
{
    static const variant mc_cdma = {"mc-cdma", BL_SCHEME_NONE};
    receive(input, &mc_cdma, 1);
}

void fuzz_mc_ds_cdma(fuzz_input input)
{
    static const variant variants[] = {{"mc-ds-cdma", BL_SCHEME_NONE},
                                       {"mt-cdma", BL_SCHEME_NONE},
                                       {"mc-ds-cdma", BL_SCHEME_STTD},
                                       {"mc-ds-cdma", BL_SCHEME_BSTD}};
    receive(input, variants, BL_COUNT(variants));
}
