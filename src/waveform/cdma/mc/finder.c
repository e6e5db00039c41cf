/*
 * Frame acquisition for MC-CDMA: finds one user's frames under the others, with no symbol timing.
 *
 * 1. A window of W symbols, at each of four timings, is whitened with its own covariance R. That
 *    nulls the other users, even if they switch on at the same instant. The user's chirp d is then
 *    a tone. A CFAR detector tests the share of it that the chips x explain:
 *
 *      h(f) = (1 / W) sum_i x[i] conj(d[i]) exp(-2 pi j f i),    share = h^H R^-1 h
 *
 * 2. LS despreading, with w = R^-1 h, gives the symbols that follow. A chirp of rate r that started
 *    s symbols earlier shows at f = CFO + r s. The timing field is correlated for each s, and its
 *    peak parts the frame's start from its CFO.
 * 3. The code's signatures give the paths' delay, and which alias of that CFO it is.
 *
 * frame.h has the preamble. The papers behind the detectors take timing as given.
 */
#include "waveform/cdma/mc/finder.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "dsp/periodogram.h"
#include "dsp/whiten.h"
#include "multiuser/block.h"
#include "multiuser/codes.h"
#include "waveform/cdma/decoder.h"
#include "waveform/cdma/mc/front.h"
#include "waveform/cdma/search.h"

#include <stdlib.h>
#include <string.h>

/*
 * Symbol timings tried. One of four is within an eighth of a symbol of the true one, which is about
 * half of the default prefix.
 */
enum { N_TIMINGS = 4 };

/* Delays at which paths are sought, half a chip apart or less: a whole FFT window by default. */
enum { MAX_DELAYS = 64 };

/*
 * The chirp's CFAR threshold, in standard deviations above the noise floor. Empirical: it gives a
 * false trigger in a few hundred windows.
 */
static const float tone_cfar_sigmas = 4.5f;

/*
 * A beta distribution's upper tail is longer than a Gaussian's, by a skewness that goes as (1 - 2
 * mean) / sqrt(n). The threshold rises by this empirical multiple of that.
 */
static const float skew_gain = 1.5f;

/*
 * The timing field's CFAR threshold. Noise scores 1 on average, and passes 13 with a probability
 * below exp(-13) = 2e-6 at each of 2 W shifts. A strong frame scores W. Empirical: a false alarm
 * costs a header's decoding, and a miss the frame.
 */
static const float timing_threshold = 13;

/*
 * Diagonal loading across the antennas and across the chips, on samples of unit power. Empirical:
 * nulls reach 40 and 50 dB, and a window without noise can still be factored.
 */
static const float antenna_loading = 1e-4f, chip_loading = 1e-5f;

/*
 * The same, where the user has been subtracted. Empirical: a single path fits a strong user only
 * roughly, and at -20 dB that mismatch does not decide the delay.
 */
static const float signature_loading = 1e-2f;

/*
 * Antennas are combined by their SINR, (share - noise floor) / (1 - share). Both terms are kept
 * above this. Empirical: it holds the weights within 17 dB of 1.
 */
static const float min_share = 0.02f;

/*
 * After the fingers have moved by more chips than this, they are placed again. Empirical: the first
 * estimate came from windows that lay partly outside the prefix.
 */
enum { RETRY_CHIPS = 2 };

typedef struct {
    uint64_t start;
    double turns;
    float strength; /* against the threshold */
} tone;

typedef struct {
    bl_cdma_search search;
    const bl_mc_format *format;
    int m, n, user;
    double range_subcarriers;
    float code[BL_MAX_CHIPS];
    bl_mc_front front;
    bl_periodogram tones, all_tones, fine;
    bl_cdma_receiver *receiver; /* for headers */
    bl_cf32 *preamble, *chips, *across, *x, *y, *output, *covariance, *factor, *ls_channel,
        *signatures;
    bl_cf32 *paths; /* the code's signature for each alias and delay */
    float *scores;
    tone tone;
} finder;

static int n_aliases(const finder *x)
{
    return 2 * (int)ceil(x->range_subcarriers * x->format->grid.turns_per_subcarrier) + 1;
}

static double delay_step_samples(const bl_mc_format *f)
{
    return BL_MIN(f->grid.finger_step_samples / 2, (double)f->grid.n_fft / MAX_DELAYS);
}

static void tabulate_paths(finder *x)
{
    const bl_mc_format *f = x->format;
    const double step_samples = delay_step_samples(f);
    for (int i = 0, alias = -(n_aliases(x) / 2); i < n_aliases(x); i++, alias++)
        bl_chip_signature(&f->grid, x->code, alias / f->grid.turns_per_subcarrier,
                          bl_ceil_div(f->n_prefix, 2) - step_samples * MAX_DELAYS / 2, step_samples,
                          MAX_DELAYS, x->paths + i * MAX_DELAYS * x->n);
}

/* One subcarrier's antennas, which leaves an interferer from one direction on the first alone. */
static void whiten_antennas(finder *x, int chip, int n_symbols, int n_training)
{
    const int m = x->m;
    bl_spatial_whitener whitener;
    for (int i = 0; i < m * n_symbols; i++)
        x->across[i] = x->chips[(i % m * n_symbols + i / m) * x->n + chip];
    bl_whiten_estimate_snapshots(&whitener, x->across, m, n_training);
    bl_whiten_factor(&whitener, antenna_loading);
    bl_whiten_snapshots(&whitener, x->across, n_symbols);
    for (int i = 0; i < m * n_symbols; i++)
        x->chips[(i % m * n_symbols + i / m) * x->n + chip] = x->across[i];
}

/* The antennas are whitened on the first n_training symbols, unless that is 0. */
static void extract_chips(finder *x, const bl_samples *samples, const bl_cdma_sync *sync,
                          int n_symbols, int n_training)
{
    const bl_cdma_level level = bl_cdma_measure_level(
        samples, sync->start, x->format->cdma.frame.window * x->format->cdma.n_symbol);
    for (int a = 0; a < x->m; a++)
        bl_mc_front_extract(&x->front, samples, a, sync, &level, n_symbols, x->n,
                            x->chips + a * n_symbols * x->n);
    for (int chip = 0; x->m > 1 && n_training && chip < x->n; chip++)
        whiten_antennas(x, chip, n_symbols, n_training);
}

/* Points x->x at one antenna's symbols, and factors the first n_training's covariance. */
static void factor_covariance(finder *x, int antenna, int n_symbols, int n_training)
{
    x->x = x->chips + antenna * n_symbols * x->n;
    bl_covariance(x->covariance, x->x, x->n, n_training);
    bl_factor(x->factor, x->covariance, chip_loading, x->n);
}

/* With noise alone, the share that n chips explain of W symbols is Beta(n, W - n) distributed. */
static void cfar_test(const finder *x, const bl_periodogram *tones, int n_antennas, tone *t)
{
    const float window = (float)x->format->cdma.frame.window, mean = (float)x->n / window;
    const float skew = 1 + (1 - 2 * mean) * skew_gain / sqrtf((float)(x->n * n_antennas));
    const float sigma = sqrtf(mean * (1 - mean) / ((window + 1) * (float)n_antennas));
    float peak = 0;
    const double turns = bl_periodogram_peak(tones, 0, 0.5, &peak);
    const float strength =
        (peak / ((float)n_antennas * window * window) - mean) / (skew * tone_cfar_sigmas * sigma);
    if (strength > t->strength)
        *t = (tone){t->start, turns, strength};
}

/* A weak user needs all antennas together. Whitening leaves a strong one on a single antenna. */
static tone search_timing(finder *x, const bl_samples *samples, int timing)
{
    const int window = x->format->cdma.frame.window;
    tone t = {.start =
                  x->search.position + (uint64_t)(timing * x->format->cdma.n_symbol / N_TIMINGS)};
    extract_chips(x, samples, &(bl_cdma_sync){t.start, 0}, window, window);
    bl_periodogram_clear(&x->all_tones);
    for (int a = 0; a < x->m; a++) {
        factor_covariance(x, a, window, window);
        bl_whiten(x->factor, x->x, x->n, window);
        bl_periodogram_clear(&x->tones);
        for (int chip = 0; chip < x->n; chip++)
            bl_periodogram_add(&x->tones, x->x + chip, x->n, x->preamble, window);
        cfar_test(x, &x->tones, 1, &t);
        bl_kernels_get()->scale_add(x->all_tones.power, x->tones.power, 1, x->all_tones.power,
                                    x->tones.n_fft);
    }
    cfar_test(x, &x->all_tones, x->m, &t);
    return t;
}

/* Inside a frame another is unlikely, so there each window tries one timing first. */
static bool trigger(bl_cdma_search *search, const bl_samples *samples, bool inside_frame)
{
    finder *x = (finder *)search;
    if (inside_frame &&
        !(search_timing(x, samples, (int)(search->n_windows % N_TIMINGS)).strength > 1))
        return false;
    x->tone = (tone){0};
    for (int timing = 0; timing < N_TIMINGS; timing++) {
        const tone t = search_timing(x, samples, timing);
        x->tone = t.strength > x->tone.strength ? t : x->tone;
    }
    return x->tone.strength > 1;
}

/* Leaves in x->y the output of least-squares weights for the first n_training of the preamble. */
static void despread_ls(finder *x, const bl_samples *samples, const bl_cdma_sync *sync,
                        double turns, int n_symbols, int n_training)
{
    memset(x->y, 0, n_symbols * sizeof *x->y);
    extract_chips(x, samples, sync, n_symbols, n_training);
    for (int a = 0; a < x->m; a++) {
        factor_covariance(x, a, n_symbols, n_training);
        bl_block_correlate(&(bl_block){.x = x->x, .n_symbols = n_training}, x->preamble, turns,
                           x->n, x->ls_channel);
        bl_whiten(x->factor, x->ls_channel, x->n, 1);
        const float noise_floor = (float)x->n / (float)n_training,
                    share = bl_energy(x->ls_channel, x->n);
        bl_block_correlate(&(bl_block){.x = x->x, .n_symbols = n_training}, x->preamble, turns,
                           x->n, x->ls_channel);
        bl_solve(x->factor, x->ls_channel, x->n, 1);
        bl_adjoint_product(x->output, x->ls_channel, x->x, 1, x->n, n_symbols);
        /* An antenna that explains no more than the noise floor would add nothing but noise. */
        bl_add_scaled(x->y, x->output,
                      fmaxf(share - noise_floor, min_share) / fmaxf(1 - share, min_share),
                      n_symbols);
    }
}

/* The window may begin up to half its length outside the chirp. */
static bool find_timing_field(finder *x, const bl_samples *samples, const tone *t,
                              bl_cdma_sync *sync)
{
    const bl_mc_format *f = x->format;
    const int window = f->cdma.frame.window;
    float best = timing_threshold;
    despread_ls(x, samples, &(bl_cdma_sync){t->start, 0}, t->turns, 7 * window / 2, window);
    for (int shift = -window / 2; shift <= 3 * window / 2; shift++) {
        const double turns = bl_wrap_turns(t->turns - shift * bl_cdma_chirp_rate(x->user));
        memcpy(x->output, x->y + 2 * window - shift, window * sizeof *x->y);
        bl_shift_frequency(x->output, -turns, window);
        const float score = bl_power(bl_inner(x->preamble + 2 * window, x->output, window)) /
                            (bl_energy(x->output, window) + 1e-20f);
        if (score > best) {
            best = score;
            *sync = (bl_cdma_sync){t->start - (uint64_t)(shift * f->cdma.n_symbol),
                                   turns / f->cdma.n_symbol};
        }
    }
    return best > timing_threshold;
}

/* On the whitened chips. At a high SNR, LS weights would fit the noise to the CFO that they assume.
 */
static void refine_cfo(finder *x, const bl_samples *samples, bl_cdma_sync *sync)
{
    const int n_preamble = x->format->cdma.frame.n_preamble;
    bl_periodogram_clear(&x->fine);
    extract_chips(x, samples, sync, n_preamble, n_preamble);
    for (int a = 0; a < x->m; a++) {
        factor_covariance(x, a, n_preamble, n_preamble);
        bl_whiten(x->factor, x->x, x->n, n_preamble);
        for (int chip = 0; chip < x->n; chip++)
            bl_periodogram_add(&x->fine, x->x + chip, x->n, x->preamble, n_preamble);
    }
    sync->cfo_cycles +=
        bl_periodogram_peak(&x->fine, 0, 1.0 / n_preamble, NULL) / x->format->cdma.n_symbol;
}

/* Leaves the user's signature on one antenna in x->match, whitened against all else. */
static void whiten_signature(finder *x, int antenna)
{
    const int n_preamble = x->format->cdma.frame.n_preamble;
    factor_covariance(x, antenna, n_preamble, n_preamble);
    bl_block_correlate(&(bl_block){.x = x->x, .n_symbols = n_preamble}, x->preamble, 0, x->n,
                       x->ls_channel);
    bl_add_outer(x->covariance, x->ls_channel, -1, x->n);
    bl_factor(x->factor, x->covariance, signature_loading, x->n);
    bl_whiten(x->factor, x->ls_channel, x->n, 1);
}

/* A strong user makes a tone even in a window that holds a sliver of each symbol. */
static void centre_windows(finder *x, const bl_samples *samples, bl_cdma_sync *sync)
{
    const bl_cdma_sync found = *sync;
    float best = 0;
    for (int step = 1 - N_TIMINGS; step < N_TIMINGS; step++) {
        const bl_cdma_sync tried = {found.start +
                                        (uint64_t)(step * x->format->cdma.n_symbol / N_TIMINGS),
                                    found.cfo_cycles};
        float sinr = 0;
        extract_chips(x, samples, &tried, x->format->cdma.frame.n_preamble,
                      x->format->cdma.frame.n_preamble);
        for (int a = 0; a < x->m; a++) {
            whiten_signature(x, a);
            sinr += bl_energy(x->ls_channel, x->n);
        }
        *sync = sinr > best ? tried : *sync;
        best = BL_MAX(sinr, best);
    }
}

/* How well one path explains the user, for each alias and delay, once the others are nulled. */
static void score_paths(finder *x, const bl_samples *samples, const bl_cdma_sync *sync, int n_tried)
{
    const int size = MAX_DELAYS * x->n, first = (n_aliases(x) - n_tried) / 2;
    extract_chips(x, samples, sync, x->format->cdma.frame.n_preamble, 0);
    memset(x->scores, 0, (size_t)n_tried * MAX_DELAYS * sizeof *x->scores);
    for (int a = 0; a < x->m; a++) {
        whiten_signature(x, a);
        for (int i = 0; i < n_tried; i++) {
            memcpy(x->signatures, x->paths + (first + i) * size, size * sizeof *x->paths);
            bl_whiten(x->factor, x->signatures, x->n, MAX_DELAYS);
            for (int d = 0; d < MAX_DELAYS; d++) {
                const bl_cf32 *signature = x->signatures + d * x->n;
                x->scores[i * MAX_DELAYS + d] +=
                    bl_power(bl_inner(signature, x->ls_channel, x->n)) /
                    (bl_energy(signature, x->n) + 1e-20f);
            }
        }
    }
}

/* Centres the fingers on the paths. Returns whether the sync estimate moved far enough to retry. */
static bool place_fingers(finder *x, const bl_samples *samples, bl_cdma_sync *sync, int n_tried)
{
    const bl_mc_format *f = x->format;
    const double chip_samples = f->grid.finger_step_samples;
    const double step_samples = delay_step_samples(f);
    const double half_span = chip_samples * (f->grid.n_fingers + 1) / 2 / step_samples;
    score_paths(x, samples, sync, n_tried);
    int likeliest = n_tried / 2 * MAX_DELAYS + MAX_DELAYS / 2;
    for (int i = 0; i < n_tried * MAX_DELAYS; i++)
        likeliest = x->scores[i] > x->scores[likeliest] ? i : likeliest;
    /* Near full load any path explains much, since the others leave it one direction to lie in. */
    float *scores = x->scores + likeliest / MAX_DELAYS * MAX_DELAYS, mean = 0;
    for (int d = 0; d < MAX_DELAYS; d++)
        mean += scores[d] / MAX_DELAYS;
    int best = likeliest % MAX_DELAYS;
    double most = 0;
    for (int i = 0; i < MAX_DELAYS; i++) {
        double sum = 0;
        for (int d = BL_MAX(i - (int)half_span, 0); d <= i + half_span && d < MAX_DELAYS; d++)
            sum += fmaxf(scores[d] - mean, 0) * (1 - pow((d - i) / half_span, 2));
        /* The strongest path stays within the inner two thirds of the fingers. */
        if (sum > most && abs(i - likeliest % MAX_DELAYS) < half_span * 2 / 3) {
            most = sum;
            best = i;
        }
    }
    const int alias = likeliest / MAX_DELAYS - n_tried / 2, steps = best - MAX_DELAYS / 2;
    sync->start += (uint64_t)lrint(steps * step_samples);
    sync->cfo_cycles += (double)alias / f->cdma.n_symbol;
    return alias || fabs(steps * step_samples) > RETRY_CHIPS * chip_samples;
}

static bool acquire(bl_cdma_search *search, const bl_samples *samples, bl_cdma_sync *sync)
{
    finder *x = (finder *)search;
    if (!find_timing_field(x, samples, &x->tone, sync))
        return false;
    refine_cfo(x, samples, sync);
    centre_windows(x, samples, sync);
    if (place_fingers(x, samples, sync, n_aliases(x)))
        place_fingers(x, samples, sync, 1);
    refine_cfo(x, samples, sync);
    return true;
}

static bl_header_status read_header(bl_cdma_search *search, const bl_samples *samples,
                                    bl_cdma_sync *sync, bl_packet *packet)
{
    finder *x = (finder *)search;
    const bl_header_status status =
        bl_cdma_decode_header(&x->receiver, 1, samples, sync, 0, x->user, packet);
    *sync = x->receiver->track.sync;
    return status;
}

void *bl_mc_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_mc_format *f = format;
    const int n = f->grid.n_chips, window = f->cdma.frame.window, n_held = 4 * window;
    finder *x = BL_NEW(arena, finder, 1);
    if (!x)
        return NULL;
    *x = (finder){.search = {.format = &f->cdma,
                             .rate_hz = config->rate_hz,
                             .trigger = trigger,
                             .acquire = acquire,
                             .read_header = read_header},
                  .format = f,
                  .m = config->n_antennas,
                  .n = n,
                  .user = BL_MAX(config->user, 0),

                  .range_subcarriers =
                      config->cfo_range_subcarriers ? config->cfo_range_subcarriers : 1,
                  .preamble = BL_NEW(arena, bl_cf32, f->cdma.frame.n_preamble),
                  .chips = BL_NEW(arena, bl_cf32, (size_t)config->n_antennas * n_held * n),
                  .across = BL_NEW(arena, bl_cf32, (size_t)config->n_antennas * n_held),
                  .y = BL_NEW(arena, bl_cf32, n_held),
                  .output = BL_NEW(arena, bl_cf32, n_held),
                  .covariance = BL_NEW(arena, bl_cf32, (size_t)n * n),
                  .factor = BL_NEW(arena, bl_cf32, (size_t)n * n),
                  .ls_channel = BL_NEW(arena, bl_cf32, n),
                  .signatures = BL_NEW(arena, bl_cf32, MAX_DELAYS * n)};
    x->scores = BL_NEW(arena, float, n_aliases(x) * MAX_DELAYS);
    x->paths = BL_NEW(arena, bl_cf32, n_aliases(x) * MAX_DELAYS * n);
    bl_mc_front_init(&x->front, arena, f);
    bl_periodogram_init(&x->tones, arena, window / 2);
    bl_periodogram_init(&x->all_tones, arena, window / 2);
    bl_periodogram_init(&x->fine, arena, 2 * f->cdma.frame.n_preamble);
    x->receiver = f->cdma.receiver_create(arena, &f->cdma, config, f->cdma.frame.header_end);
    if (arena->failed)
        return NULL;
    bl_code_make(f->code, n, x->user, x->code);
    tabulate_paths(x);
    bl_cdma_write_known(&f->cdma.frame, x->user, 0, f->cdma.frame.n_preamble, x->preamble);
    return x;
}
