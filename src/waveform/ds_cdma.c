/* The waveform's tables and rules, and its decoder. */
#include "waveform/ds_cdma.h"

#include "core/numeric.h"

#include <liquid/liquid.h>
#include <string.h>

enum { PULSE_REACH_CHIPS = 6, MAX_CFO_SYMBOL_RATES = 4 };

static void make_shape(const bl_cdma_format *format, int user, int stream, int n_edge,
                       bl_cf32 *shape)
{
    const bl_ds_format *f = (const bl_ds_format *)format;
    const bl_spreading *s = &f->spreading;
    float code[BL_MAX_CHIPS];
    bl_time_code(s, user, code);
    memset(shape, 0, (format->n_symbol + format->n_tail + n_edge) * sizeof *shape);
    for (int copy = 0; copy < s->n_copies; copy++) {
        const int q = bl_subcarrier_of(s, stream, copy);
        const double cycles = (double)bl_subcarrier_offset(s, q) / (s->n_chips * f->n_useful);
        bl_cf32 sequence[BL_MAX_CHIPS];
        bl_chip_sequence(s, code, q, 0, sequence);
        for (int i = 0; i < f->n_pulse; i++) {
            const bl_cf32 tap = f->pulse[i] * bl_frequency_code(s, user, copy) *
                                bl_phasor(cycles * (i - f->pulse_middle));
            for (int t = 0; t < s->n_chips; t++)
                shape[t * f->n_chip + i] += tap * sequence[t];
        }
    }
}

static void *format_create(bl_arena *arena, const bl_profile *profile)
{
    const bl_profile p = bl_profile_resolve(profile);
    const bl_cdma_profile *c = &p.cdma;
    const bool shaped = c->shaping == BL_SHAPING_RRC;
    const int n_subcarriers = c->n_substreams * c->n_copies, n_chip = c->chip_samples + p.n_prefix;
    const int n_pulse = shaped ? 2 * PULSE_REACH_CHIPS * n_chip + 1 : n_chip;
    bl_ds_format *f = BL_NEW(arena, bl_ds_format, 1);
    float *pulse = BL_NEW(arena, float, n_pulse);
    if (arena->failed)
        return NULL;
    *f = (bl_ds_format){
        .cdma = {.n_symbol = c->n_chips * n_chip,
                 .n_tail = n_pulse - n_chip,
                 .make_shape = make_shape},
        .spreading = {.code = c->code,
                      .n_chips = c->n_chips,
                      .n_streams = c->n_substreams,
                      .n_copies = c->n_copies,
                      .spacing = c->spacing,
                      /* One filter passes them all, if they lie within a third of its width. */
                      .n_bands =
                          3 * (n_subcarriers - 1) * c->spacing <= c->n_chips ? 1 : n_subcarriers,
                      .n_fingers = c->n_fingers},
        .n_useful = c->chip_samples,
        .n_prefix = p.n_prefix,
        .n_chip = n_chip,
        .n_pulse = n_pulse,
        .pulse_middle = shaped ? n_pulse / 2 : p.n_prefix,
        .pulse = pulse};
    for (int i = 0; i < n_pulse; i++)
        pulse[i] = 1;
    if (shaped)
        liquid_firdes_rrcos(n_chip, PULSE_REACH_CHIPS, (float)c->rolloff, 0, pulse);
    bl_cdma_frame_init(&f->cdma.frame, arena, profile, BL_DS_WINDOW, c->n_substreams,
                       f->cdma.n_symbol);
    return f;
}

static bool check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    return bl_check_multiuser(config, error) &&
           bl_check_cfo_range(config, MAX_CFO_SYMBOL_RATES, error) &&
           bl_ds_detector_check(&((const bl_ds_format *)format)->spreading, config, error);
}

typedef struct {
    double rate_hz;
    bl_ds_receiver receiver;
} decoder;

static void *decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_ds_format *f = format;
    decoder *x = BL_NEW(arena, decoder, 1);
    if (!x)
        return NULL;
    x->rate_hz = config->rate_hz;
    bl_ds_receiver_init(&x->receiver, arena, f, config, f->cdma.frame.max_symbols);
    return x;
}

static void decode(void *object, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                   uint8_t *data)
{
    decoder *x = object;
    bl_ds_receiver *r = &x->receiver;
    const bl_cdma_frame *f = &r->format->cdma.frame;
    bl_cdma_lock lock;
    memcpy(&lock, job->notes, sizeof lock);
    const int n_symbols = bl_cdma_expect_payload(&r->symbols, &frame->packet);
    bl_ds_receiver_run(r, samples, &lock, f->header_end, n_symbols,
                       bl_packing_bits_per_symbol(&f->packing, frame->packet.mcs));
    frame->status =
        bl_cdma_read_payload(&r->symbols, &frame->packet, data) ? BL_FRAME_OK : BL_FRAME_BAD_CRC;
    bl_cdma_report(&r->track, x->rate_hz, frame);
}

const bl_waveform bl_ds_cdma = {
    .format_create = format_create,
    .check_rx = check_rx,
    .extent = bl_cdma_extent,
    .max_packet_bytes = bl_cdma_max_packet_bytes,
    .modulator_create = bl_cdma_modulator_create,
    .modulate = bl_cdma_modulate,
    .finder_create = bl_ds_finder_create,
    .finder_start = bl_cdma_search_start,
    .finder_position = bl_cdma_search_position,
    .find = bl_cdma_find,
    .decoder_create = decoder_create,
    .decode = decode,
};
