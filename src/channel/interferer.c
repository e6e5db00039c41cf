/* Interfering signals and white Gaussian noise; see interferer.h. */
#include "channel/interferer.h"

#include "core/error.h"

#include <liquid/liquid.h>
#include <string.h>

/* The partial-band filter: 129 taps at 70 dB give a transition of 0.034 of the rate (Kaiser). */
enum { N_TAPS = 129, STOPBAND_DB = 70 };

/* The grid of the ofdm profile. */
enum { OFDM_FFT = 256, OFDM_PREFIX = 32, OFDM_EDGE = 100 };

const char *const bl_interferer_names[] = {"white", "tone", "swept", "partial-band", "ofdm", NULL};

const char *const bl_fading_names[] = {"none", "scaled", "rayleigh", "auto", NULL};

bool bl_interferer_check(bl_interferer_kind kind, double band_share, double sweep_samples,
                         bl_error *error)
{
    if ((unsigned)kind > BL_INTERFERER_OFDM)
        return bl_fail(error, "unknown kind of interferer");
    if (!(band_share >= 0.02 && band_share <= 0.98))
        return bl_fail(error, "an interferer's share of the band must be from 0.02 to 0.98");
    return (sweep_samples >= 16 && sweep_samples <= 1e12) ||
           bl_fail(error, "an interferer's sweep must take 16 to 1e12 samples");
}

void bl_add_noise(bl_random *random, float amplitude, bl_cf32 *x, int n_samples)
{
    bl_random local = *random;
    for (int i = 0; amplitude > 0 && i < n_samples; i++)
        x[i] += amplitude * bl_random_gaussian(&local);
    *random = local;
}

static void design_band(bl_interferer *x, double band_share)
{
    liquid_firdes_kaiser(N_TAPS, (float)band_share / 2, STOPBAND_DB, 0, x->taps);
    const float norm = sqrtf(liquid_sumsqf(x->taps, N_TAPS));
    for (int i = 0; i < N_TAPS; i++)
        x->taps[i] /= norm;
    bl_add_noise(&x->random, 1, x->held, N_TAPS - 1);
}

static void next_ofdm_symbol(bl_interferer *x)
{
    const float level = 1 / sqrtf(4 * OFDM_EDGE);
    for (int k = -OFDM_EDGE; k <= OFDM_EDGE; k++) {
        const uint64_t bits = bl_random_bits(&x->random);
        x->bins[bl_wrap(k, OFDM_FFT)] =
            k ? CMPLXF(bits & 1 ? level : -level, bits & 2 ? level : -level) : 0;
    }
    bl_fft_run(x->fft, x->bins, x->held);
}

void bl_interferer_init(bl_interferer *x, bl_arena *arena, bl_interferer_kind kind,
                        double band_share, double sweep_samples, bl_random random)
{
    *x = (bl_interferer){.kind = kind,
                         .random = random,
                         .taps = BL_NEW(arena, float, N_TAPS),
                         .fft = bl_fft_plan(arena, OFDM_FFT, BL_FFT_INVERSE),
                         .bins = BL_NEW(arena, bl_cf32, OFDM_FFT),
                         .held = BL_NEW(arena, bl_cf32, N_TAPS + BL_CHANNEL_BLOCK)};
    if (arena->failed || kind == BL_INTERFERER_WHITE)
        return;
    double reach_cycles = (double)OFDM_EDGE / OFDM_FFT;
    if (kind == BL_INTERFERER_SWEPT) {
        x->sweep_step = bl_nco_turns(1 / sweep_samples);
    } else if (kind == BL_INTERFERER_PARTIAL_BAND) {
        design_band(x, band_share);
        reach_cycles = BL_MAX(reach_cycles - band_share / 2, 0);
    } else if (kind == BL_INTERFERER_OFDM) {
        next_ofdm_symbol(x);
        x->position = (int)bl_random_uniform(&x->random, 0, OFDM_FFT);
        reach_cycles = 0.5 / OFDM_FFT;
    }
    x->nco.phase = bl_random_bits(&x->random);
    x->nco.step = bl_nco_turns(bl_random_uniform(&x->random, -1, 1) * reach_cycles);
}

static void run_partial_band(bl_interferer *x, bl_cf32 *out, int n_samples)
{
    memset(x->held + N_TAPS - 1, 0, n_samples * sizeof *out);
    bl_add_noise(&x->random, 1, x->held + N_TAPS - 1, n_samples);
    for (int i = 0; i < N_TAPS; i++)
        bl_kernels_get()->add_scaled(out, x->held + i, x->taps[i], n_samples);
    memmove(x->held, x->held + n_samples, (N_TAPS - 1) * sizeof *out);
}

static void run_ofdm(bl_interferer *x, bl_cf32 *out, int n_samples)
{
    for (int i = 0; i < n_samples; i++, x->position++) {
        if (x->position == OFDM_FFT) {
            next_ofdm_symbol(x);
            x->position = -OFDM_PREFIX;
        }
        out[i] = x->held[bl_wrap(x->position, OFDM_FFT)];
    }
}

void bl_interferer_run(bl_interferer *x, bl_cf32 *out, int n_samples)
{
    if (x->kind == BL_INTERFERER_TONE || x->kind == BL_INTERFERER_SWEPT) {
        for (int i = 0; i < n_samples; i++, x->nco.step += x->sweep_step)
            out[i] = bl_nco_next(&x->nco);
        return;
    }
    memset(out, 0, n_samples * sizeof *out);
    if (x->kind == BL_INTERFERER_PARTIAL_BAND)
        run_partial_band(x, out, n_samples);
    else if (x->kind == BL_INTERFERER_OFDM)
        run_ofdm(x, out, n_samples);
    else
        bl_add_noise(&x->random, 1, out, n_samples);
    bl_nco_mix(&x->nco, out, n_samples);
}
