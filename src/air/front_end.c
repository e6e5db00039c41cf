/* A radio's impairments; see front_end.h. */
#include "air/front_end.h"
#include "channel/noise.h"

/* About an ideal 12-bit converter's: 6.02 * 12 + 1.76 = 74 dB. */
static const double converter_noise_dbfs = -75;

void bl_front_end_init(bl_front_end *f, const bl_air_node *node, bool transmit, int n_channels,
                       double rate_hz, double rate_share)
{
    const bl_air_chain *chain = transmit ? &node->tx : &node->rx;
    const double _Complex q_path =
        sqrt(bl_from_db(chain->iq_gain_db)) * cexp(I * chain->iq_phase_deg * BL_PI / 180);
    bl_random random = bl_random_stream(node->seed, 1000 + transmit);
    *f = (bl_front_end){.chain = *chain,
                        .n_channels = n_channels,
                        .noise_mw = bl_from_db(node->noise_dbm) * rate_share,
                        .phase_step_radians = sqrt(2 * BL_PI * node->linewidth_hz / rate_hz),
                        .image = (bl_cf32)((1 - q_path) / (1 + q_path)),
                        .phase_noise = {bl_random_bits(&random)}};
    f->adc_bits = node->adc_bits;
    bl_phase_jitter_init(&f->jitter, node->phase_noise_deg, bl_random_stream(node->seed, 1002));
    for (int c = 0; c < n_channels; c++) {
        f->gains_db[c] = chain->gain_db;
        f->dc[c] =
            (float)sqrt(bl_from_db(chain->dc_dbfs)) * bl_phasor(bl_random_uniform(&random, 0, 1));
        f->noise[c].state = bl_random_bits(&random);
    }
}

/* All channels share one LO, whose phase walks at random. */
static void add_phase_noise(bl_front_end *f, bl_cf32 *const *channels, int n_samples)
{
    for (int i = 0; f->phase_step_radians > 0 && i < n_samples; i++) {
        f->phase_noise_radians +=
            f->phase_step_radians * sqrt(2) * crealf(bl_random_gaussian(&f->phase_noise));
        const bl_cf32 rotation = bl_phasor(f->phase_noise_radians / (2 * BL_PI));
        for (int c = 0; c < f->n_channels; c++)
            channels[c][i] *= rotation;
    }
}

static bl_cf32 channel_gain(const bl_front_end *f, int c, double gain_db)
{
    return (float)sqrt(bl_from_db(gain_db)) *
           bl_phasor(f->turns[c] + bl_number_for(&f->chain.phases_deg, c, 0) / 360);
}

/* The mixer's image and DC, and the converter's limits. */
static void convert(const bl_front_end *f, int c, bl_cf32 *x, int n_samples)
{
    const float limit = (float)sqrt(bl_from_db(f->chain.clip_dbfs));
    const bl_cf32 image = f->image, dc = f->dc_hidden ? 0 : f->dc[c];
    for (int i = 0; i < n_samples; i++) {
        const bl_cf32 y = x[i] + image * conjf(x[i]) + dc;
        x[i] = CMPLXF(BL_CLAMP(crealf(y), -limit, limit), BL_CLAMP(cimagf(y), -limit, limit));
    }
}

static void amplify(bl_cf32 *x, bl_cf32 gain, int n_samples)
{
    for (int i = 0; i < n_samples; i++)
        x[i] *= gain;
}

void bl_front_end_transmit(bl_front_end *f, bl_cf32 *const *channels, int n_samples)
{
    for (int c = 0; c < f->n_channels; c++) {
        convert(f, c, channels[c], n_samples);
        amplify(channels[c], channel_gain(f, c, f->gains_db[c] + BL_AIR_TX_DBM_AT_0_DB), n_samples);
    }
    add_phase_noise(f, channels, n_samples);
}

void bl_front_end_receive(bl_front_end *f, bl_cf32 *const *channels, int n_samples)
{
    add_phase_noise(f, channels, n_samples);
    bl_phase_jitter_run(&f->jitter, channels, f->n_channels, n_samples);
    for (int c = 0; c < f->n_channels; c++) {
        const double gain_db = f->gains_db[c] - BL_AIR_RX_DBM_AT_0_DB;
        const double noise = f->noise_mw * bl_from_db(gain_db) +
                             (f->adc_bits ? 0 : bl_from_db(converter_noise_dbfs));
        amplify(channels[c], channel_gain(f, c, gain_db), n_samples);
        bl_add_tabled_noise(&f->noise[c], (float)sqrt(noise), channels[c], n_samples);
        convert(f, c, channels[c], n_samples);
        bl_quantise(channels[c], n_samples, f->adc_bits, 1);
    }
}
