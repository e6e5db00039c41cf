/*
 * The OFDM transmitter: the preamble, then the header's and the payload's symbols, through the
 * codec, the mapper and the inverse FFT. A differential cell is X[s][k] = D[s][k] * X[s - 1][k].
 * Symbols overlap by a raised cosine w of n_edge samples, as IEEE 802.11a suggests:
 *
 *   x[i] = w[i] * next[i] + (1 - w[i]) * (the cyclic continuation of the last)[i]
 */
#include "waveform/ofdm/ofdm.h"

#include "core/numeric.h"
#include "waveform/ofdm/synthesis.h"

#include <string.h>

typedef struct {
    const bl_format *format;
    bl_synthesis synthesis;
    bl_codec codec;
    float *planes, *product;
    bl_cf32 *frame;
} modulator;

void *bl_ofdm_modulator_create(bl_arena *arena, const void *format)
{
    const bl_format *f = format;
    modulator *m = BL_NEW(arena, modulator, 1);
    if (!m)
        return NULL;
    *m = (modulator){.format = f,
                     .product = BL_NEW(arena, float, 2 * f->n_bins),
                     .planes = BL_NEW(arena, float, f->n_header * 2 * f->n_bins),
                     .frame = BL_NEW(arena, bl_cf32,
                                     (f->alamouti ? 2 : 1) * (bl_format_length(f, f->max_symbols) +
                                                              f->n_prefix + f->n_lag))};
    bl_codec_init_encoder(&m->codec, arena, bl_format_max_block_bytes(f));
    bl_synthesis_init(&m->synthesis, arena, f);
    return m;
}

static const uint8_t *encode(modulator *m, const bl_packet *packet)
{
    const bl_codeword codeword = bl_format_codeword(m->format, packet);
    return bl_codec_encode(&m->codec, &codeword, packet->data);
}

/* Sends a symbol of the header or payload, and any symbol of pilots after it. */
static void send(modulator *m, float *plane, int symbol, int n_symbols, float gain)
{
    const bl_format *f = m->format;
    const int slot = bl_format_slot(f, symbol), n = f->n_bins;
    if (f->differential) {
        if (symbol > f->n_training && bl_format_slot(f, symbol - 1) == slot - 1)
            for (int k = 0; k < n; k++) {
                const bl_cf32 cell =
                    CMPLXF(plane[k], plane[n + k]) * CMPLXF(m->product[k], m->product[n + k]);
                plane[k] = crealf(cell);
                plane[n + k] = cimagf(cell);
            }
        memcpy(m->product, plane, 2 * n * sizeof *plane);
    }
    bl_format_synthesise(f, &m->synthesis, plane, slot, gain, m->frame);
    if (bl_format_pilots_follow(f, symbol, n_symbols))
        bl_format_synthesise(f, &m->synthesis, bl_format_pilot_plane(f, slot + 1), slot + 1, gain,
                             m->frame);
}

/* Each part fades out along its own cyclic continuation while the next fades in. */
static void shape_edges(const bl_format *f, bl_cf32 *frame, int n_slots, int n_edge)
{
    float rise[BL_MAX_FFT / 2];
    for (int i = 0; i < n_edge; i++)
        rise[i] = bl_edge(i, n_edge);
    memset(frame + bl_format_n_samples(f, n_slots), 0, n_edge * sizeof *frame);
    for (int s = n_slots; s >= 0 && n_edge; s--) {
        bl_cf32 *edge = frame + (s ? bl_format_n_samples(f, s) : f->n_stf);
        const bl_cf32 *continuation = edge - (s ? f->n_fft : f->preamble.period);
        for (int i = 0; i < n_edge; i++)
            edge[i] = rise[i] * edge[i] + (1 - rise[i]) * continuation[i];
    }
    for (int i = 0; i < n_edge; i++)
        frame[i] *= rise[i];
}

bl_cf32 *bl_ofdm_modulate(void *object, const bl_packet *packet, int n_edge, size_t *n_samples)
{
    modulator *m = object;
    const bl_format *f = m->format;
    const float gain = (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS));
    const int n_symbols = bl_format_n_symbols(f, packet);
    const int n_preamble = bl_format_n_samples(f, f->n_training);
    for (int i = 0; i < n_preamble; i++)
        m->frame[i] = f->preamble.samples[i] * gain;

    bl_format_map_header(f, packet, m->planes);
    for (int s = 0; s < f->n_header; s++)
        send(m, m->planes + s * 2 * f->n_bins, f->n_training + s, n_symbols, gain);
    const uint8_t *coded = encode(m, packet);
    for (int s = bl_format_n_known(f); s < n_symbols; s++) {
        bl_format_map_payload(f, packet, coded, s, m->planes);
        send(m, m->planes, s, n_symbols, gain);
    }
    shape_edges(f, m->frame, bl_format_n_slots(f, n_symbols), n_edge);
    *n_samples = (size_t)bl_format_length(f, n_symbols) + n_edge;
    return m->frame;
}

static void send_pair(modulator *m, const float *pair, int symbol, float gain, bl_cf32 *second)
{
    const bl_format *f = m->format;
    for (int s = symbol; s < symbol + 2; s++) {
        bl_format_synthesise(f, &m->synthesis, pair + s % 2 * 2 * f->n_bins, s, gain, m->frame);
        bl_alamouti_encode(f, s, pair, m->product);
        bl_format_synthesise(f, &m->synthesis, m->product, s, gain, second);
    }
}

bl_cf32 *bl_ofdm_modulate_pairs(void *object, const bl_packet *packet, int n_edge,
                                size_t *n_samples)
{
    modulator *m = object;
    const bl_format *f = m->format;
    const float gain = (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS) / 2);
    const int n_symbols = bl_format_n_symbols(f, packet), size = 2 * f->n_bins;
    const int n_branch = bl_format_length(f, n_symbols) + n_edge;
    /* One gap both ends the first branch and delays the second. */
    memset(m->frame + n_branch, 0, 2 * f->n_lag * sizeof *m->frame);
    bl_cf32 *second = m->frame + n_branch + 2 * f->n_lag;
    for (int i = 0; i < f->n_stf; i++)
        m->frame[i] = second[i] = f->preamble.samples[i] * gain;

    for (int s = 0; s < f->n_training; s += 2)
        send_pair(m, f->training + s * size, s, gain, second);
    bl_format_map_header(f, packet, m->planes);
    for (int s = 0; s < f->n_header; s += 2)
        send_pair(m, m->planes + s * size, f->n_training + s, gain, second);
    const uint8_t *coded = encode(m, packet);
    for (int s = bl_format_n_known(f); s < n_symbols; s += 2) {
        bl_format_map_payload(f, packet, coded, s, m->planes);
        bl_format_map_payload(f, packet, coded, s + 1, m->planes + size);
        send_pair(m, m->planes, s, gain, second);
    }
    shape_edges(f, m->frame, n_symbols, n_edge);
    shape_edges(f, second, n_symbols, n_edge);
    *n_samples = (size_t)n_branch + f->n_lag;
    return m->frame;
}
