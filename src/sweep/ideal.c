/*
 * The receiver that knows every channel, and meets no leakage between subcarriers. Its SINR in a
 * bin is
 *
 *   (n_fft / n_used) h^H (noise I + sum over interferers of power g g^H)^-1 h,
 *
 * and a packet's cells get Gaussian noise of that SINR on their way to the real decoder. It meets
 * the same channels as `link`. It discards the prefix, so a receiver that uses that can do up to
 * 0.5 dB better.
 */
#include "channel/channel.h"
#include "coding/checksum.h"
#include "coding/demapper.h"
#include "core/error.h"
#include "core/numeric.h"
#include "dsp/precise.h"
#include "modem/modem.h"
#include "sweep/draw.h"
#include "sweep/measure.h"
#include "waveform/ofdm/format.h"

typedef struct {
    const bl_point *point;
    const bl_format *format;
    bl_packet packet;
    bl_codec codec;
    bl_demapper demapper;
    uint8_t sent[BL_MAX_PACKET_BYTES], got[BL_MAX_PACKET_BYTES + BL_CRC32_BYTES];
} ideal_trials;

static double sinr_at(const bl_channel *channel, const bl_channel_config *c, double cycles)
{
    const int m = c->n_antennas;
    const double noise = BL_MAX(bl_from_db(-c->snr_db), 1e-12);
    bl_cf64 r[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS] = {0}, h[BL_MAX_ANTENNAS];
    bl_cf32 g[BL_MAX_ANTENNAS];
    for (int source = 1; source <= c->n_interferers; source++) {
        bl_channel_response(channel, source, cycles, g);
        for (int i = 0; i < m * m; i++)
            r[i] += bl_from_db(-c->sir_db) / c->n_interferers * (bl_cf64)g[i / m] * conj(g[i % m]);
    }
    bl_channel_response(channel, 0, cycles, g);
    for (int a = 0; a < m; a++) {
        r[a * (m + 1)] += noise;
        h[a] = g[a];
    }
    bl_precise_factor(r, m, noise);
    bl_precise_forward(r, m, h, m);
    double sinr = 0;
    for (int a = 0; a < m; a++)
        sinr += creal(h[a] * conj(h[a]));
    return sinr;
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    ideal_trials *t = state;
    const bl_format *f = t->format;
    const bl_channel_config config = bl_draw_channel(t->point, random);
    bl_channel *channel = bl_channel_create_with_delays(&config, &t->point->delays_samples, error);
    if (!channel)
        return false;
    float sinr[BL_MAX_FFT] = {0}, plane[2 * BL_MAX_FFT], sum = 0;
    for (int k = 0; k < f->n_bins; k++) {
        sinr[k] = (float)(sinr_at(channel, &config, f->subcarrier[k] / (double)f->n_fft) *
                          f->n_fft / f->n_used) +
                  1e-9f;
        sum += sinr[k] * f->data_mask[k];
    }
    bl_channel_destroy(channel);

    bl_random_bytes(random, t->sent, t->packet.n_bytes);
    const bl_codeword codeword = bl_format_codeword(f, &t->packet);
    const bl_mapper *mapper = codeword.mapper;
    const uint8_t *coded = bl_codec_encode(&t->codec, &codeword, t->sent);
    bl_demapper_start(&t->demapper, mapper, bl_codec_llrs(&t->codec, &codeword));
    for (int s = 0; s < codeword.n_symbols; s++) {
        bl_mapper_map(mapper, coded + s * mapper->n_coded, plane);
        for (int k = 0; k < f->n_bins; k++) {
            const bl_cf32 noise = bl_random_gaussian(random) / sqrtf(sinr[k]);
            plane[k] += crealf(noise);
            plane[f->n_bins + k] += cimagf(noise);
        }
        bl_demapper_add(&t->demapper, plane, sinr);
    }
    bl_demapper_finish(&t->demapper);
    tally->n_errors += !bl_codec_decode(&t->codec, &codeword, t->got);
    bl_ratio_add(&tally->bits, (double)bl_count_bit_errors(t->got, t->sent, t->packet.n_bytes),
                 8.0 * (double)t->packet.n_bytes);
    bl_ratio_add(&tally->sinr, sum / (float)(f->n_used - f->n_pilots), 1);
    return true;
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    ideal_trials *t = state;
    t->point = p;
    if (bl_profile_n_codes(&p->profile) || p->profile.scheme || p->doppler_hz || p->mid_frame ||
        p->channel.interferer != BL_INTERFERER_WHITE)
        return bl_fail(error, "the ideal receiver is for plain OFDM on a channel that holds still, "
                              "under white interferers");
    t->packet.n_bytes = (size_t)p->packet_bytes;
    t->format = bl_waveform_of(&p->profile)->format_create(arena, &p->profile);
    if (!bl_arena_check(arena, error) ||
        !(bl_mcs_parse(&p->profile, p->mcs, &t->packet.mcs, error) || bl_fail_in(error, "mcs")))
        return false;
    bl_codec_init(&t->codec, arena, bl_format_max_block_bytes(t->format));
    bl_demapper_init(&t->demapper, arena, t->format->n_bins);
    return p->packet_bytes <= t->format->max_packet_bytes ||
           bl_fail(error, "the profile carries at most %d bytes", t->format->max_packet_bytes);
}

const bl_measure_kind bl_ideal_measure = {.knowledge = "true channels and timing; no leakage",
                                          .takes = BL_TAKES_DELAYS | BL_TAKES_FRONT_END,
                                          .batch_trials = BL_SLOW_BATCH,
                                          .plots_ber = true,
                                          .state_bytes = sizeof(ideal_trials),
                                          .init = init,
                                          .run = run};
