/* The waveform's tables and rules, its modulator, and its decoder. */
#include "waveform/mc_cdma.h"

#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/codes.h"
#include "multiuser/detectors.h"

#include <string.h>

enum { MIN_WINDOW = 64, MAX_FRAME_SAMPLES = 3000000, MAX_VECTOR = 512 };

static void *format_create(bl_arena *arena, const bl_profile *profile)
{
    const bl_profile p = bl_profile_resolve(profile);
    bl_mc_format *f = BL_NEW(arena, bl_mc_format, 1);
    if (!f)
        return NULL;
    const int n_chips = p.cdma.n_chips;
    const double step_samples = (double)p.n_fft / n_chips;
    *f = (bl_mc_format){.n_prefix = p.n_prefix,
                        .n_symbol = p.n_fft + p.n_prefix,
                        .code = p.cdma.code,
                        .grid = {.n_fft = p.n_fft,
                                 .n_chips = n_chips,
                                 .turns_per_subcarrier = 1 + (double)p.n_prefix / p.n_fft,
                                 .n_fingers = p.cdma.n_fingers,
                                 .first_finger_samples = bl_ceil_div(p.n_prefix, 2) -
                                                         step_samples * (p.cdma.n_fingers - 1) / 2,
                                 .finger_step_samples = step_samples}};
    for (int i = 0, chip = 0; i < BL_MAX_FFT; i++)
        if (p.used[i])
            f->grid.bins[chip++] = i - BL_MAX_FFT / 2;
    /* Twice as many symbols as chips make a covariance that can be inverted. */
    int window = MIN_WINDOW;
    while (window < 2 * n_chips)
        window *= 2;
    bl_cdma_frame_init(&f->frame, arena, window,
                       BL_MAX(MAX_FRAME_SAMPLES / f->n_symbol, 12 * window + 2000));
    return f;
}

static bool check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    const bl_mc_format *f = format;
    const int n_chips = f->grid.n_chips, n_users = config->multiuser.n_users;
    const bl_detector_kind detector = config->multiuser.detector;
    if (!bl_check_multiuser(config, error) ||
        !bl_check_cfo_range(config, BL_MAX(n_chips / 4, 1), error))
        return false;
    if (n_chips * config->n_antennas > MAX_VECTOR)
        return bl_fail(error, "mc-cdma takes up to %d chips times antennas, not %d times %d",
                       MAX_VECTOR, n_chips, config->n_antennas);
    const bool despreads =
        detector == BL_DETECTOR_DECORRELATOR || detector == BL_DETECTOR_BOOTSTRAP;
    const int most = n_chips * (despreads ? 1 : config->n_antennas);
    return n_users <= most || !(despreads || detector == BL_DETECTOR_PARTIAL_GSC) ||
           bl_fail(error, "the load is too high: %s parts at most %d users, not %d",
                   bl_detector_names[detector], most, n_users);
}

static size_t max_packet_bytes(const void *format)
{
    return ((const bl_mc_format *)format)->frame.packing.max_packet_bytes;
}

typedef struct {
    const bl_mc_format *format;
    bl_packer packer;
    bl_fft *fft;
    bl_cf32 *bins, *time, *shape, *symbols, *work, *frame;
} modulator;

static void *modulator_create(bl_arena *arena, const void *format)
{
    const bl_mc_format *f = format;
    const int n_fft = f->grid.n_fft, max_symbols = f->frame.max_symbols;
    modulator *m = BL_NEW(arena, modulator, 1);
    if (!m)
        return NULL;
    *m = (modulator){.format = f,
                     .fft = bl_fft_plan(arena, n_fft, BL_FFT_INVERSE),
                     .bins = BL_NEW(arena, bl_cf32, n_fft),
                     .time = BL_NEW(arena, bl_cf32, n_fft),
                     .shape = BL_NEW(arena, bl_cf32, 2 * f->n_symbol),
                     .symbols = BL_NEW(arena, bl_cf32, max_symbols),
                     .work = BL_NEW(arena, bl_cf32, max_symbols),
                     .frame = BL_NEW(arena, bl_cf32, (max_symbols + 1) * f->n_symbol)};
    bl_packer_init(&m->packer, arena, &f->frame.packing);
    return m;
}

/* What a user sends for a symbol of 1: its code with the prefix, fading in and out over n_edge. */
static void make_shape(modulator *m, int user, int n_edge, float gain)
{
    const bl_mc_format *f = m->format;
    const bl_chip_grid *g = &f->grid;
    const int length = f->n_symbol + n_edge;
    float code[BL_MAX_CHIPS];
    bl_code_make(f->code, g->n_chips, user, code);
    for (int chip = 0; chip < g->n_chips; chip++)
        m->bins[bl_wrap(g->bins[chip], g->n_fft)] = code[chip] * gain / sqrtf((float)g->n_chips);
    bl_fft_run(m->fft, m->bins, m->time);
    /* A code's prefix need not have its mean power, so the level is set on the whole. */
    for (int i = 0; i < length; i++)
        m->shape[i] = m->time[bl_wrap(i - f->n_prefix, g->n_fft)] *
                      bl_edge(BL_MIN(i, length - 1 - i), n_edge);
    bl_scale(m->shape, gain * sqrtf((float)f->n_symbol / bl_energy(m->shape, length)), length);
}

static bl_cf32 *modulate(void *object, const bl_packet *packets, int n_packets, int n_edge,
                         size_t *n_samples)
{
    modulator *m = object;
    const bl_mc_format *f = m->format;
    const bl_kernels *kernels = bl_kernels_get();
    int n_longest = 0;
    for (int p = 0; p < n_packets; p++)
        n_longest = BL_MAX(n_longest, bl_cdma_n_symbols(&f->frame, &packets[p]));
    *n_samples = (size_t)n_longest * f->n_symbol + n_edge;
    memset(m->frame, 0, *n_samples * sizeof *m->frame);
    for (const bl_packet *packet = packets; packet < packets + n_packets; packet++) {
        const int n_symbols = bl_cdma_write(&f->frame, &m->packer, packet, m->symbols, m->work);
        make_shape(m, packet->user, n_edge, (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS) / n_packets));
        for (int s = 0; s < n_symbols; s++)
            kernels->add_scaled(m->frame + s * f->n_symbol, m->shape, m->symbols[s],
                                f->n_symbol + n_edge);
    }
    return m->frame;
}

typedef struct {
    double rate_hz;
    bl_mc_receiver receiver;
    bl_packer packer;
} decoder;

static void *decoder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_mc_format *f = format;
    decoder *x = BL_NEW(arena, decoder, 1);
    if (!x)
        return NULL;
    x->rate_hz = config->rate_hz;
    bl_mc_receiver_init(&x->receiver, arena, f, config, f->frame.max_symbols);
    bl_packer_init(&x->packer, arena, &f->frame.packing);
    return x;
}

static void decode(void *object, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                   uint8_t *data)
{
    decoder *x = object;
    bl_mc_receiver *r = &x->receiver;
    const bl_cdma_frame *f = &r->format->frame;
    bl_packet *packet = &frame->packet;
    const int n_symbols = bl_cdma_n_symbols(f, packet);
    bl_mc_lock lock;
    memcpy(&lock, job->notes, sizeof lock);

    bl_cdma_write_known(f, r->user, n_symbols, r->sent);
    bl_pack_header(&x->packer, packet, r->symbols);
    bl_cdma_put(f, r->user, 0, BL_HEADER_SYMBOLS, r->symbols, r->sent);
    bl_mc_receiver_run(r, samples, &lock, bl_cdma_header_end(f), n_symbols,
                       f->packing.modes[packet->mcs].bits_per_cell);
    bl_cdma_take(f, r->user, BL_HEADER_SYMBOLS, bl_packing_n_symbols(&f->packing, packet),
                 r->symbols, r->sinr, r->symbols, r->sinr);
    const bool ok = bl_unpack_payload(&x->packer, r->symbols, r->sinr, packet, data);
    frame->status = ok ? BL_FRAME_OK : BL_FRAME_BAD_CRC;
    frame->cfo_hz = r->lock.cfo_cycles * x->rate_hz;
    frame->delay_samples = r->delay_samples;
    frame->clock_ppm = r->clock_error * 1e6;
    frame->sinr_db = bl_to_db(r->mean_sinr);
    frame->antenna_sinr_db = bl_to_db(r->antenna_sinr);
}

const bl_waveform bl_mc_cdma = {
    .format_create = format_create,
    .check_rx = check_rx,
    .extent = bl_mc_extent,
    .max_packet_bytes = max_packet_bytes,
    .modulator_create = modulator_create,
    .modulate = modulate,
    .finder_create = bl_mc_finder_create,
    .finder_start = bl_mc_finder_start,
    .finder_position = bl_mc_finder_position,
    .find = bl_mc_find,
    .decoder_create = decoder_create,
    .decode = decode,
};
