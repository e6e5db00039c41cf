/* The ranging detector, which measures the timing advance. ranging.h has the formula. */
#include "waveform/ofdma/ranging.h"

#include "core/numeric.h"
#include "dsp/cfar.h"

#include <string.h>

/*
 * The delays, in samples, over which energy is added. Empirical: a wider gate gathers more paths,
 * and more noise. The band is narrower than the FFT, so only about this share of its taps are
 * independent.
 */
enum { GATE = 6 };
static const float independent_share = 0.75f;

/*
 * The covariance forgets over so many frames. It is smoothed over at least so many bins on each
 * side, or enough to give each antenna about 12 snapshots. Empirical: more of either steady it, and
 * blur an interferer.
 */
enum { MEMORY_FRAMES = 8, MIN_HALF_WIDTH = 3, SNAPSHOTS_PER_ANTENNA = 12 };

/* Diagonal loading of a covariance of unit power: -60 dB, just above the rounding of floats. */
static const float diagonal_loading = 1e-6f, min_pivot = 1e-7f;

/* The window's taper takes an eighth of the FFT. Empirical, as in sync/window.h. */
enum { FOLD_DIVISOR = 8 };

/*
 * CFAR thresholds for a code, Q(4.5) = 3e-6 at each delay, and for a path before the strongest,
 * Q(4) = 3e-5. Empirical: a false code must still pass the second part, while a false path sets a
 * wrong timing advance.
 */
static const float code_cfar_sigmas = 4.5f, path_cfar_sigmas = 4;

/*
 * On noise a second code's score is exponential with a mean of 1. So the best of 256 passes this
 * with a probability of 256 e^-20 = 5e-7.
 */
static const float min_second_score = 20;

/*
 * The phase step has a variance of 1 / score. It counts as a carrier offset from so many standard
 * deviations, which noise reaches once in 16,000.
 */
static const float min_cfo_sigmas = 4;

/*
 * A path counts as the first if it has this share of the strongest's power: -6 dB, well above its
 * side lobes at -13. A lone path's sinc pulse reaches that share 0.6 of a resolution cell before
 * its peak.
 */
static const float first_path_share = 0.25f;
static const double rise_resolutions = 0.6;

void bl_ranging_init(bl_ranging *r, bl_arena *arena, const bl_layout *l, int m)
{
    const int n = l->grid->n_bins, n_fft = l->grid->n_fft;
    *r = (bl_ranging){.kernels = bl_kernels_get(),
                      .layout = l,
                      .m = m,
                      .n = n,
                      .covariance = BL_NEW(arena, float, m *m *n),
                      .factor = BL_NEW(arena, float, m *m *n),
                      .row = BL_NEW(arena, float, n),
                      .beam = BL_NEW(arena, float, 2 * m * n),
                      .first_profile = BL_NEW(arena, float, n_fft)};
    for (int part = 0; part < 2; part++) {
        r->parts[part] = BL_NEW(arena, float, 2 * m * n);
        r->outputs[part] = BL_NEW(arena, float, 2 * n);
    }
    bl_correlator_init(&r->correlator, arena, m, n_fft);
    r->profile = r->correlator.power;
    bl_spectrum_init(&r->spectrum, arena, n_fft, l->grid->first_bin, n, l->n_part);
    if (arena->failed)
        return;
    bl_spectrum_shape(&r->spectrum, n_fft / FOLD_DIVISOR, true);
    bl_spectrum_tune(&r->spectrum, 0, 1 / sqrtf((float)n_fft));
}

/* Within a part, so that the latest and the earliest mobile both fill the window. */
static int window_at(const bl_layout *l)
{
    return l->max_late + l->grid->n_prefix;
}

static void whiten_slot(bl_ranging *r, const bl_samples *frame)
{
    const bl_kernels *kernels = r->kernels;
    const bl_layout *l = r->layout;
    const int m = r->m, n = r->n, size = 2 * m * n;
    r->n_frames = BL_MIN(r->n_frames + 1, MEMORY_FRAMES);
    kernels->scale_add(r->covariance, r->covariance, 1 - 1.0f / MEMORY_FRAMES, NULL, m * m * n);
    kernels->norm(r->row, bl_layout_code(l, 0), 1, n);
    for (int part = 0; part < 2; part++) {
        float *y = r->parts[part];
        bl_spectrum_vector(&r->spectrum, frame, l->ranging_at + part * l->n_part + window_at(l), y);
        kernels->scale_rows(y, y, r->row, 2 * m, n);
        const float power = kernels->dot_rows(y, y, size) / (float)(m * n);
        kernels->scale_add(y, y, isnormal(power) ? 1 / sqrtf(power) : 0, NULL, size);
        kernels->add_outer(r->covariance, y, 1, m, n);
    }
    float taps[BL_MAX_HALF_WIDTH + 1];
    /* Each frame has two parts, and each bin of half_width counts on both sides. */
    const int half_width = BL_MIN(
        BL_MAX(MIN_HALF_WIDTH, SNAPSHOTS_PER_ANTENNA / 4 * m / r->n_frames), BL_MAX_HALF_WIDTH);
    for (int t = 0; t <= half_width; t++)
        taps[t] = 1 / (float)(2 * r->n_frames * (2 * half_width + 1));
    kernels->smooth(r->factor, r->covariance, taps, half_width, m * m, n);
    kernels->cholesky(r->factor, r->factor, diagonal_loading, min_pivot, m, n);
    for (int part = 0; part < 2; part++)
        kernels->whiten(r->parts[part], r->factor, r->parts[part], m, n);
    r->noise_floor = kernels->dot_rows(r->parts[0], r->parts[0], size);
}

static void correlate(bl_ranging *r, int part, int code)
{
    const bl_tones tones = {bl_layout_code(r->layout, code), r->n, r->n, 0, 1};
    bl_correlate(&r->correlator, r->parts[part], &tones, r->m);
}

static int tap_of(const bl_ranging *r, int delay)
{
    return bl_correlator_index(&r->correlator, delay - window_at(r->layout));
}

/* Finds the strongest tap in a range. Returns whether it passes the CFAR threshold. */
static bool find_peak(const bl_ranging *r, int earliest, int latest, int *peak)
{
    const int n_fft = r->layout->grid->n_fft;
    float best = -1;
    for (int delay = earliest, tap = tap_of(r, delay); delay <= latest;
         delay++, tap = tap + 1 < n_fft ? tap + 1 : 0) {
        if (r->profile[tap] > best) {
            best = r->profile[tap];
            *peak = delay;
        }
    }
    float sum = 0;
    for (int delay = *peak - GATE / 2; delay < *peak + GATE / 2; delay++)
        sum += r->profile[tap_of(r, delay)];
    return sum > r->noise_floor * GATE *
                     bl_cfar_factor(independent_share * GATE * (float)r->m, code_cfar_sigmas);
}

/* The first path's delay, from where the profile first rises through a share of its peak. */
static double first_path(const bl_ranging *r, int peak)
{
    const float threshold =
        BL_MAX(r->noise_floor + first_path_share * (r->profile[tap_of(r, peak)] - r->noise_floor),
               r->noise_floor * bl_cfar_factor((float)r->m, path_cfar_sigmas));
    int delay = peak - r->layout->grid->n_prefix / 2;
    while (delay < peak && r->profile[tap_of(r, delay)] < threshold)
        delay++;
    const float after = sqrtf(r->profile[tap_of(r, delay)]),
                before = sqrtf(r->profile[tap_of(r, delay - 1)]);
    const float back = after > before ? (after - sqrtf(threshold)) / (after - before) : 0;
    return delay - BL_CLAMP(back, 0, 1) +
           rise_resolutions * r->layout->grid->n_fft / r->layout->grid->n_span;
}

/* Aims a beam with the taps around the peak, and reads the second part through it. */
static bool read_second_part(bl_ranging *r, int first_code, int peak, bl_ranging_hit *hit)
{
    const bl_layout *l = r->layout;
    const int n = r->n, n_fft = l->grid->n_fft;
    bl_cf32 *taps = r->spectrum.time;
    memset(taps, 0, n_fft * sizeof *taps);
    for (int a = 0; a < r->m; a++) {
        for (int delay = peak - GATE / 2; delay <= peak + GATE / 2; delay++)
            taps[tap_of(r, delay)] = bl_correlator_response(&r->correlator, a, tap_of(r, delay));
        bl_fft_run(r->spectrum.fft, taps, r->spectrum.bins);
        r->kernels->split(r->beam + 2 * a * n, r->spectrum.bins, n);
    }
    for (int part = 0; part < 2; part++)
        r->kernels->combine(r->outputs[part], r->beam, r->parts[part], r->m, n);
    bl_cf32 best = 0;
    for (int code = 0; code < BL_SECOND_CODES; code++) {
        const bl_cf32 match =
            r->kernels->dot(r->outputs[1], bl_layout_code(l, BL_FIRST_CODES + code), n, n);
        if (bl_power(match) > bl_power(best)) {
            best = match;
            hit->second_code = code;
        }
    }
    const bl_cf32 first = r->kernels->dot(r->outputs[0], bl_layout_code(l, first_code), n, n);
    const float score =
        bl_power(best) / (r->kernels->dot_rows(r->outputs[1], r->outputs[1], 2 * n) + 1e-30f);
    const double turns = bl_turns(best * conjf(first) / (cabsf(first) + 1e-30f));
    /* Loop timing leaves only Doppler, so an offset that noise explains is better taken as none. */
    const bool is_significant = fabs(2 * BL_PI * turns) * sqrtf(score) > min_cfo_sigmas;
    hit->cfo_subcarriers = is_significant ? turns * n_fft / l->n_part : 0;
    return score > min_second_score;
}

/* Two newcomers often draw the same first code. The paths of this one show in both parts. */
static double initial_delay(bl_ranging *r, int second_code, int peak)
{
    const int n_fft = r->layout->grid->n_fft;
    memcpy(r->first_profile, r->profile, n_fft * sizeof(float));
    correlate(r, 1, BL_FIRST_CODES + second_code);
    for (int tap = 0; tap < n_fft; tap++)
        r->profile[tap] = BL_MIN(r->profile[tap], r->first_profile[tap]);
    find_peak(r, peak - GATE / 2, peak + GATE / 2, &peak);
    return first_path(r, peak);
}

void bl_ranging_run(bl_ranging *r, const bl_samples *frame,
                    bl_ranging_hit newcomers[BL_FIRST_CODES], bl_ranging_hit sounders[BL_SOUNDERS])
{
    const bl_layout *l = r->layout;
    const int spacing = l->grid->n_fft / BL_SOUNDERS;
    int peak = 0;
    whiten_slot(r, frame);
    for (int code = 0; code < BL_FIRST_CODES; code++) {
        bl_ranging_hit *hit = &newcomers[code];
        correlate(r, 0, code);
        hit->found =
            find_peak(r, -l->max_early, l->max_late, &peak) && read_second_part(r, code, peak, hit);
        hit->delay_samples = hit->found ? initial_delay(r, hit->second_code, peak) : 0;
    }
    correlate(r, 0, BL_SOUNDING_CODE);
    for (int i = 0; i < BL_SOUNDERS; i++) {
        sounders[i].found =
            find_peak(r, i * spacing - spacing / 3, i * spacing + spacing / 2, &peak);
        sounders[i].delay_samples = sounders[i].found ? first_path(r, peak) - i * spacing : 0;
    }
}
