/* Chip-matched filters and the delay estimate. front.h has the formula. */
#include "waveform/cdma/ds/front.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "multiuser/block.h"

#include <string.h>

/* Chips filtered at a time. A run then takes 4 kB, and stays in the cache. */
enum { CHUNK_CHIPS = 512 };

/* Symbols in a delay estimate. Empirical: they lift the user 18 dB above the others. */
enum { MAX_TIMING_SYMBOLS = 64 };

/* Delays are sought a chip beyond the fingers on either side, to see paths that drift out. */
enum { SPARE_DELAY_CHIPS = 2 };

/*
 * Paths count from 10 dB below the strongest. Empirical: lower lets side lobes pull the centroid.
 */
static const float path_threshold = 0.1f;

void bl_ds_front_init(bl_ds_front *x, bl_arena *arena, const bl_ds_format *f, int m, int user)
{
    const int n_shape = f->cdma.n_symbol + f->cdma.n_tail, n_streams = f->spreading.n_streams;
    const int reach = (f->spreading.n_fingers + SPARE_DELAY_CHIPS) * f->n_chip / 2;
    *x = (bl_ds_front){.kernels = bl_kernels_get(),
                       .format = f,
                       .m = m,
                       .n_shape = n_shape,
                       .n_filter = f->n_pulse - f->n_prefix,
                       .reach = reach,
                       .shapes = BL_NEW(arena, bl_cf32, (size_t)n_streams * n_shape),
                       .filter = BL_NEW(arena, bl_cf32, (size_t)f->spreading.n_bands * f->n_pulse),
                       .phases = BL_NEW(arena, bl_cf32, CHUNK_CHIPS * f->n_chip + f->n_pulse),
                       .output = BL_NEW(arena, bl_cf32, 2 * CHUNK_CHIPS),
                       .mean = BL_NEW(arena, bl_cf32, n_shape + 2 * reach),
                       .profile = BL_NEW(arena, float, 2 * reach + 1)};
    if (!arena->failed)
        bl_ds_front_set_user(x, user);
}

void bl_ds_front_set_user(bl_ds_front *x, int user)
{
    for (int u = 0; u < x->format->spreading.n_streams; u++)
        bl_ds_shape(x->format, user, u, ~0u, x->shapes + u * x->n_shape);
}

/* Each band's matched filter, conjugated, with the carrier offset and the gain in it. */
static void tune_filters(bl_ds_front *x, double cfo_cycles, float gain)
{
    const bl_ds_format *f = x->format;
    const bl_spreading *s = &f->spreading;
    for (int band = 0; band < s->n_bands; band++) {
        const int offset = s->n_bands > 1 ? bl_subcarrier_offset(s, band) : 0;
        const double cycles = cfo_cycles + (double)offset / (s->n_chips * f->n_useful);
        for (int i = 0; i < x->n_filter; i++)
            x->filter[band * x->n_filter + i] =
                f->pulse[i] * gain / sqrtf((float)f->n_useful) *
                bl_phasor(-cycles * (i + f->n_prefix - f->pulse_middle));
    }
}

/* With the samples sorted by their phase in the chip, each tap works on a run of memory. */
static void filter_chunk(bl_ds_front *x, const bl_cf32 *samples, bl_cf32 dc, int n_chips,
                         const bl_cf32 *carrier, bl_cf32 *chips)
{
    const bl_ds_format *f = x->format;
    const int n_chip = f->n_chip, n_bands = f->spreading.n_bands, n_branches = x->m * n_bands;
    const int length = n_chips + (x->n_filter - 1) / n_chip;
    for (int phase = 0; phase < BL_MIN(n_chip, x->n_filter); phase++)
        for (int t = 0; t < length; t++)
            x->phases[phase * length + t] = samples[t * n_chip + phase] - dc;
    for (int band = 0; band < n_bands; band++) {
        memset(x->output, 0, n_chips * sizeof *x->output);
        for (int phase = 0; phase < BL_MIN(n_chip, x->n_filter); phase++) {
            bl_cf32 taps[BL_DS_MAX_PULSE_CHIPS];
            int count = 0;
            for (int i = phase; i < x->n_filter; i += n_chip)
                taps[count++] = x->filter[band * x->n_filter + i];
            x->kernels->add_mix(x->output, x->phases + phase * length, 1, taps, count, n_chips);
        }
        for (int t = 0; t < n_chips; t++)
            chips[t * n_branches + band] = x->output[t] * carrier[t];
    }
}

void bl_ds_front_extract(bl_ds_front *x, const bl_samples *samples, const bl_cdma_sync *sync,
                         const bl_cdma_level *level, int n_symbols, bl_cf32 *chips)
{
    const bl_ds_format *f = x->format;
    const bl_spreading *s = &f->spreading;
    const int n_total = n_symbols * s->n_chips;
    const uint64_t start = sync->start + (uint64_t)(f->n_prefix / 2 - s->n_fingers / 2 * f->n_chip);
    bl_cf32 *carrier = x->output + CHUNK_CHIPS;
    tune_filters(x, sync->cfo_cycles, level->gain);
    for (int t = 0; t < CHUNK_CHIPS; t++)
        carrier[t] = 1;
    bl_shift_frequency(carrier, -sync->cfo_cycles * f->n_chip, CHUNK_CHIPS);
    for (int done = 0; done < n_total; done += CHUNK_CHIPS) {
        for (int a = 0; a < x->m; a++)
            filter_chunk(x, bl_samples_at(samples, a, start + (uint64_t)done * f->n_chip),
                         level->dc[a], BL_MIN(CHUNK_CHIPS, n_total - done), carrier,
                         chips + (done * x->m + a) * s->n_bands);
        bl_scale(x->filter, bl_phasor(-sync->cfo_cycles * f->n_chip * CHUNK_CHIPS),
                 s->n_bands * x->n_filter);
    }
}

double bl_ds_front_delay(bl_ds_front *x, const bl_samples *samples, const bl_cdma_sync *sync,
                         const bl_cdma_level *level, const bl_cf32 *sent, int stride, int n_symbols,
                         int *strongest)
{
    const bl_ds_format *f = x->format;
    const int n_symbol = f->cdma.n_symbol, n_delays = 2 * x->reach + 1,
              length = x->n_shape + 2 * x->reach;
    const int count = BL_MIN(n_symbols, MAX_TIMING_SYMBOLS), first = (n_symbols - count) / 2;
    memset(x->profile, 0, n_delays * sizeof *x->profile);
    for (int u = 0; u < f->spreading.n_streams; u++) {
        bl_cf32 weights[MAX_TIMING_SYMBOLS];
        for (int i = 0; i < count; i++)
            weights[i] = level->gain * conjf(sent[u * stride + first + i]);
        bl_shift_frequency(weights, -sync->cfo_cycles * n_symbol, count);
        bl_cf32 sum = 0;
        for (int i = 0; i < count; i++)
            sum += weights[i];
        for (int a = 0; a < x->m; a++) {
            const bl_cf32 *from =
                bl_samples_at(samples, a, sync->start + (uint64_t)(first * n_symbol - x->reach));
            for (int i = 0; i < length; i++)
                x->mean[i] = -sum * level->dc[a];
            x->kernels->add_mix(x->mean, from, n_symbol, weights, count, length);
            bl_shift_frequency(x->mean, -sync->cfo_cycles, length);
            for (int d = 0; d < n_delays; d++)
                x->profile[d] +=
                    bl_power(bl_inner(x->shapes + u * x->n_shape, x->mean + d, x->n_shape));
        }
    }
    int best = x->reach;
    for (int d = 0; d < n_delays; d++)
        best = x->profile[d] > x->profile[best] ? d : best;
    /* What lies below the threshold, or too far from the peak, is side lobes and other users. */
    const int span = BL_MAX(f->n_chip / 2, (f->spreading.n_fingers - 1) * f->n_chip);
    double sum = 1e-30, moment = 0;
    for (int d = BL_MAX(best - span, 0); d <= best + span && d < n_delays; d++) {
        const double power = fmaxf(x->profile[d] - path_threshold * x->profile[best], 0);
        sum += power;
        moment += power * (d - x->reach);
    }
    *strongest = best - x->reach;
    return moment / sum;
}
