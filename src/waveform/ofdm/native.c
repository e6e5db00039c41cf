/*
 * The format of Beamloop's own OFDM frame, version 1, which docs/air-interface.md describes. Its
 * short training field (STF) is a periodic chirp on J tones:
 *
 *   T[i] = exp(-j pi i^2 / J),   0 <= i < J
 */
#include "waveform/ofdm/format.h"

#include "coding/scrambler.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "waveform/ofdm/profile.h"
#include "waveform/ofdm/synthesis.h"

enum {
    VERSION = 1,
    DENSE_VERSION = 2, /* in the header, so that each kind of receiver refuses the other's frames */
    DENSE_LDPC_VERSION = 3,
    MODE_VERSIONS = 8,     /* from here on, a version also holds the code and the streams */
    HEADER_CELLS = 384,    /* nearly twice the coded bits, so that headers outlast any payload */
    HEADER_MASK_AT = 3072, /* in the scrambler */
};

/* These shape the frame, so changing one changes the air interface. All are design choices. */
enum {
    MIN_SYNC_PERIOD = 256,
    MIN_SYNC_TONES = 150,       /* the detector's processing gain: 22 dB */
    MIN_PILOTS = 4,             /* as in IEEE 802.11a */
    SUBCARRIERS_PER_PILOT = 25, /* 4% of the band */
    MIN_TRAINING_SYMBOLS = 4,
    PREAMBLE_PERIODS = 6,    /* the STF and the training reach to the end of the timing fields */
    MAX_STREAM_TRAINING = 8, /* two rounds of four streams' Hadamard signs */
    LAG_TURNS = 3, /* of phase across the band, so that no one phase cancels the preamble */
};

/* These tune the receiver alone, and are empirical. */
enum {
    WINDOWS_PER_GROUP = 16, /* more steady the covariance; fewer follow a changing interferer */
    /* The gate is a quarter of the prefix, within these. A wider one gathers more paths, and noise.
     */
    MIN_GATE_RESOLUTIONS = 6, /* of period / tones samples each */
    MAX_GATE_SAMPLES = 64,
    DELAY_MARGIN_SAMPLES = 4,    /* beyond the prefix, for a path's side lobes */
    DEFAULT_CFO_SUBCARRIERS = 4, /* 156 kHz with the default profile */
};

/* Q(4.4) = 5e-6 at each of 256 delays: about one false trigger in a thousand windows. */
static const float trigger_cfar_sigmas = 4.4f;

static int version_of(const bl_format *f)
{
    const bl_mode *mode = &f->mode;
    if (f->dense_pilots)
        return mode->code ? DENSE_LDPC_VERSION : DENSE_VERSION;
    return mode->code || mode->n_streams > 1
               ? MODE_VERSIONS + BL_MAX_STREAMS * (int)mode->code + mode->n_streams - 1
               : VERSION;
}

static void write_header(const bl_format *f, const bl_packet *packet, uint8_t *header)
{
    bl_header_write(version_of(f), packet, header);
}

static bl_header_status read_header(const bl_format *f, const uint8_t *header, bl_packet *packet,
                                    bl_mode *mode)
{
    const int version = header[0] & 15;
    const bool has_mode = f->dense_pilots ? version == DENSE_LDPC_VERSION : version > MODE_VERSIONS;
    if (has_mode)
        *mode = (bl_mode){.code = f->dense_pilots ? BL_FEC_LDPC
                                                  : (version - MODE_VERSIONS) / BL_MAX_STREAMS,
                          .n_streams = f->dense_pilots ? 1 : 1 + version % BL_MAX_STREAMS};
    const bl_header_status status =
        bl_header_read(has_mode ? version : version_of(f), header, packet);
    return status == BL_HEADER_OK && !f->mappers[packet->mcs].n_bits ? BL_HEADER_UNSUPPORTED
                                                                     : status;
}

static void protect(const bl_format *f, const bl_packet *packet, bl_codeword *codeword)
{
    bl_packet_protect(version_of(f), packet, codeword);
}

static float hadamard(int row, int column)
{
    return __builtin_parity((unsigned)(row & column)) ? -1 : 1;
}

/* The signs change from symbol to symbol, so that no channel cancels the streams' pilots for long.
 */
static float stream_pilot(const bl_format *f, int symbol, int branch, int pilot)
{
    return bl_format_pilot(f, symbol, pilot) *
           hadamard(branch, symbol - bl_format_n_known(f) + pilot);
}

static float paired_pilot(const bl_format *f, int symbol, int branch, int pilot)
{
    return branch ? (symbol % 2 ? 1.0f : -1.0f) * bl_format_pilot(f, symbol ^ 1, pilot)
                  : bl_format_pilot(f, symbol, pilot);
}

static bool vary(bl_format *f, bl_mcs mcs, bl_error *error)
{
    const bl_mode *mode = &f->mode;
    if (mode->ht || mode->short_guard || mode->aggregated || mode->stbc)
        return bl_fail(error, "802.11n's modes need the wifi profile");
    if (!f->mappers[mcs].n_bits)
        return bl_fail(error, "the profile has no MCS %s", bl_mcs_name(mcs));
    if (mode->n_streams == 1)
        return true;
    if (f->dense_pilots || f->branches.count)
        return bl_fail(error, "spatial streams need sparse pilots, and no transmit scheme");
    if (bl_format_width(f) > BL_MAX_MAPPED_BINS)
        return bl_fail(error, "%d streams are too many for this grid, which takes %d",
                       mode->n_streams, BL_MAX_MAPPED_BINS / f->n_bins);
    const int first = f->n_training + f->n_header, training_at = bl_format_symbol_at(f, first);
    const int n_training = mode->n_streams > 2 ? MAX_STREAM_TRAINING : MAX_STREAM_TRAINING / 2;
    f->branches = (bl_branches){.count = mode->n_streams,
                                .n_streams = mode->n_streams,
                                .first = first,
                                .n_training = n_training,
                                .training = f->tables,
                                .training_at = training_at,
                                .payload_at = training_at + n_training * f->training_step,
                                .payload_prefix = f->n_prefix,
                                .pilot = stream_pilot};
    /* About a turn of phase across the band for each, so that no one phase cancels the preamble. */
    for (int b = 0; b < mode->n_streams; b++)
        f->branches.lags[b] = BL_MIN(b * ((f->n_fft + f->n_span / 2) / f->n_span), f->n_prefix / 2);
    return true;
}

static void place_pilots(bl_format *f)
{
    f->n_pilots = BL_MAX(MIN_PILOTS, f->n_used / SUBCARRIERS_PER_PILOT);
    f->n_pilots += (f->n_used - f->n_pilots) % 2; /* puncturing needs an even number of cells */
    for (int bin = 0, n_seen = 0, pilot = 0; pilot < f->n_pilots; bin++) {
        if (f->data_mask[bin] == 0 || n_seen++ != (2 * pilot + 1) * f->n_used / (2 * f->n_pilots))
            continue;
        f->pilot_bins[pilot] = bin;
        f->pilot_signs[pilot] = f->polarity[(pilot + 4) % BL_PILOT_PERIOD];
        pilot++;
    }
}

static void lay_out(bl_format *f)
{
    int repeat = 1; /* sync bins for each subcarrier */
    while (f->n_fft * repeat < MIN_SYNC_PERIOD || f->n_used * repeat < MIN_SYNC_TONES)
        repeat *= 2;
    /* With a hop of 2.5 periods, some window has at least 15/16 of itself inside 3.375. */
    const int period = f->n_fft * repeat, n_sync = 3 * period + 3 * period / 8;
    const int n_tones = (f->n_span - 1) * repeat + 1, symbol = f->n_fft + f->n_prefix;
    f->preamble =
        (bl_preamble){.n_sync = n_sync,
                      .period = period,
                      .window = period,
                      .hop = 5 * period / 2,
                      .group = WINDOWS_PER_GROUP,
                      .first_tone = f->first_bin * repeat,
                      .last_tone = f->first_bin * repeat + n_tones - 1,
                      .coupling_samples = (double)period / n_tones,
                      .timing_fields = {4 * period, 5 * period},
                      .gate = BL_CLAMP(f->n_prefix / 4, MIN_GATE_RESOLUTIONS * period / n_tones + 1,
                                       MAX_GATE_SAMPLES),
                      .cfar_sigmas = trigger_cfar_sigmas,
                      .max_delay = f->n_prefix + DELAY_MARGIN_SAMPLES};
    f->n_training =
        BL_MAX(MIN_TRAINING_SYMBOLS, bl_ceil_div(PREAMBLE_PERIODS * period - n_sync, symbol));
    if (f->branches.count) { /* The timing fields lie in the first half, where both branches send
                                the same. */
        f->n_training *= 2;
        f->branches.n_training = f->n_training;
        f->branches.lags[1] =
            BL_MIN((LAG_TURNS * f->n_fft + f->n_span / 2) / f->n_span, f->n_prefix / 2);
    }
    f->n_stf = n_sync;
    f->training_at = n_sync + f->n_prefix;
    f->training_step = symbol;
    f->n_header = bl_format_whole(f, bl_ceil_div(HEADER_CELLS, f->n_used - f->n_pilots));
    f->header_at = f->training_at + f->n_training * symbol;
    f->default_cfo_subcarriers = DEFAULT_CFO_SUBCARRIERS;
    f->max_cfo_subcarriers = f->n_span / 4.0;
}

static void make_training(bl_format *f)
{
    bl_random random = {VERSION};
    for (int s = 0; s < f->n_training; s++) {
        float *plane = f->training + s * 2 * f->n_bins;
        for (int bin = 0; bin < f->n_span; bin++) {
            const uint64_t bits = bl_random_bits(&random);
            const float level = f->data_mask[bin] * sqrtf(0.5f);
            plane[bin] = bits & 1 ? level : -level;
            plane[f->n_bins + bin] = bits & 2 ? level : -level;
        }
    }
}

/* The training again, times signs that part the branches. */
static void make_branch_training(bl_format *f, bl_arena *arena)
{
    const int size = 2 * f->n_bins,
              n_symbols = f->branches.count ? f->n_training : MAX_STREAM_TRAINING;
    float *planes = BL_NEW(arena, float, (size_t)n_symbols *BL_MAX_STREAMS *size);
    f->tables = f->branches.training = planes;
    for (int i = 0; planes && i < n_symbols * BL_MAX_STREAMS; i++, planes += size) {
        const int s = i / BL_MAX_STREAMS;
        const float sign = hadamard(i % BL_MAX_STREAMS, f->branches.count ? s >= n_symbols / 2 : s);
        for (int k = 0; k < size; k++)
            planes[k] = sign * f->training[s % f->n_training * size + k];
    }
}

static void make_chirp(const bl_format *f, bl_cf32 *tones)
{
    const bl_preamble *p = &f->preamble;
    const int repeat = p->period / f->n_fft, n_tones = p->last_tone - p->first_tone + 1;
    for (int j = 0; j < n_tones; j++)
        if (f->data_mask[(j + repeat / 2) / repeat] > 0)
            tones[bl_wrap(p->first_tone + j, p->period)] = bl_phasor(-0.5 * j * j / n_tones);
}

bl_format *bl_ofdm_format(bl_arena *arena, const bl_profile *profile)
{
    const bl_profile resolved = bl_ofdm_profile_resolve(profile);
    bl_format *f = BL_NEW(arena, bl_format, 1);
    const uint8_t *scrambler = bl_make_scrambler(arena);
    if (arena->failed)
        return NULL;
    *f = (bl_format){.n_fft = resolved.n_fft,
                     .n_prefix = resolved.n_prefix,
                     .dense_pilots = resolved.dense_pilots,
                     .differential = resolved.differential,
                     .max_branches = resolved.dense_pilots                ? 0
                                     : bl_scheme_spreads(resolved.scheme) ? 2
                                                                          : BL_MAX_STREAMS,
                     .vary = vary,
                     .n_header_bits = BL_HEADER_BITS,
                     .max_packet_bytes = BL_MAX_PACKET_BYTES,
                     .scrambler = scrambler,
                     .write_header = write_header,
                     .read_header = read_header,
                     .protect = protect};
    if (bl_scheme_spreads(resolved.scheme))
        f->branches =
            (bl_branches){.count = 2, .n_streams = 1, .n_paired = 1, .pilot = paired_pilot};
    bl_format_set_grid(f, arena, resolved.used);
    if (arena->failed)
        return NULL;
    place_pilots(f);
    lay_out(f);
    f->training = BL_NEW(arena, float, f->n_training * 2 * f->n_bins);
    bl_cf32 *tones = BL_NEW(arena, bl_cf32, f->preamble.period);
    if (arena->failed)
        return NULL;
    make_training(f);
    make_branch_training(f, arena);
    make_chirp(f, tones);
    bl_format_complete(f, arena, profile, bl_interleave_golden);
    bl_synthesise_preamble(f, arena, tones);
    for (int i = 0; f->header_scrambler && i < f->n_header * f->n_used; i++)
        f->header_scrambler[i] = (uint8_t)bl_bit(scrambler + HEADER_MASK_AT, i);
    return f;
}
