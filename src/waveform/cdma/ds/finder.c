/*
 * Frame acquisition for MC DS-CDMA: finds one user's frames among users that keep no common timing.
 *
 * 1. A window of samples is correlated with the user's symbol at every delay tau, and whitened
 *    across the antennas. At the right delay, the chirp d times its conjugate is a tone. A CFAR
 *    detector tests its periodogram against that delay's noise floor, the mean over f:
 *
 *      P(tau, f) = sum_antennas |sum_i y_tau[i] conj(d[i]) exp(-2 pi j f i)|^2
 *
 * 2. A chirp of rate r that started s symbols earlier shows at f = CFO + r s. The timing field is
 *    correlated for each s, and its peak parts the frame's start from its CFO.
 * 3. The preamble gives the fine CFO, and the middle of the paths.
 *
 * frame.h has the preamble. The papers behind the detectors take timing as given.
 */
#include "waveform/cdma/ds/finder.h"

#include "core/numeric.h"
#include "dsp/cfar.h"
#include "dsp/linalg.h"
#include "dsp/periodogram.h"
#include "dsp/whiten.h"
#include "multiuser/block.h"
#include "sync/preamble_detector.h"
#include "waveform/cdma/decoder.h"
#include "waveform/cdma/ds/diversity.h"
#include "waveform/cdma/ds/front.h"
#include "waveform/cdma/ds/joint.h"
#include "waveform/cdma/ds/receiver.h"
#include "waveform/cdma/search.h"

#include <limits.h>
#include <string.h>

/*
 * Neighbouring delays, a resolution apart, whose periodograms are added. Empirical: more would
 * gather longer echoes, and more noise.
 */
enum { N_GATE = 3 };

/*
 * CFO hypotheses lie this many symbol rates apart. Halfway between two, a symbol loses sinc(0.375)
 * = 2 dB. The outermost serve 0.6 steps beyond themselves, at a loss of 3 dB.
 */
static const double cfo_step = 0.75, cfo_reach_steps = 0.6;

/*
 * Substreams a symbol rate apart add up in the chirp, to a shape with its energy at a symbol's two
 * ends. So half a symbol rate of CFO loses 10 dB, and this step 2 dB. A whole one loses little.
 */
static const double shared_chirp_cfo_step = 0.55;

/*
 * CFAR thresholds. Noise passes the chirp's with Q(5.2) = 1e-7 in each cell, of some 40,000 in a
 * window of the default profile. It passes the timing field's with Q(5.5) = 2e-8 at each of 2 W
 * shifts. Both are empirical: a false alarm costs only time, and a miss costs the frame.
 */
static const float tone_cfar_sigmas = 5.2f, timing_cfar_sigmas = 5.5f;

/* No side lobe of the timing field reaches so many times its threshold. Empirical. */
static const float sure_match = 3;

/*
 * A delay's noise floor is at least this share of the whitened mean. Empirical: it keeps a delay
 * that holds next to nothing from passing the CFAR test.
 */
static const float min_noise_floor = 0.1f;

/*
 * Against an antenna's mean power. Empirical: the whitener brings an interferer down by up to 30
 * dB, and no further, because a strong wanted user would go the same way.
 */
static const float whitener_loading = 1e-3f;

/*
 * The fine CFO lies within so many turns over its 2 W symbols. Empirical: that is most of the main
 * lobe of the coarse estimate, which had W.
 */
static const double fine_cfo_reach = 1.5;

typedef struct {
    int preamble_id, delay;
    double turns;
    double cfo_hypothesis; /* the CFO at which it was found, in symbol rates */
    float metric;
} tone;

typedef struct {
    bl_cdma_search search;
    const bl_kernels *kernels;
    const bl_ds_format *format;
    int m, user, n_cfo_hypotheses;
    double cfo_range, hypothesis_step;   /* in symbol rates */
    int delay_step, gate_step, n_delays; /* in samples; the gate's is the signal's resolution */
    int n_fft, n_template;
    bl_fft *forward, *inverse;
    bl_periodogram tones, fine;
    /* Headers go to a cheap detector first, and to the configured one if that fails. A transmit
     * scheme has only the configured one. */
    bl_cdma_receiver *receivers[3];
    int n_receivers;
    bl_ds_joint *joint; /* or NULL; its receiver comes before the others */
    bool is_joint;      /* it has shown the frame, at joint_sync */
    bl_cdma_sync joint_sync;
    bl_ds_front front;
    float *templates, *plane, *powers, *noise_floors, *ones;
    bl_cf32 *preambles, *preamble, *time, *bins, *correlations, *runs, *shape, *outputs, *reference;
    float output_power; /* before they were scaled */
    bl_spatial_whitener whitener;

    tone tone, cleanest; /* the two candidates of find_tones */
    bl_cdma_level level;
} finder;

static bool shares_chirp(const bl_spreading *s)
{
    return s->spacing == 1 && s->n_streams * s->n_copies > 1;
}

/* From the centre outwards. */
static double cfo_hypothesis_at(double step, int i)
{
    return step * (i % 2 ? i + 1 : -i) / 2;
}

static int n_hypotheses(double range, double step)
{
    return 1 + 2 * (int)ceil(range / step - cfo_reach_steps);
}

/* Overlap-save. Leaves each antenna's outputs for a window of symbols, whitened. */
static void correlate(finder *x, const bl_samples *samples, int cfo_hypothesis)
{
    const int n = x->n_fft, n_valid = n - x->n_template + 1, m = x->m;
    const int n_total = x->format->cdma.frame.window * x->format->cdma.n_symbol;
    for (int a = 0; a < m; a++) {
        for (int done = 0; done < n_total; done += n_valid) {
            const int count = BL_MIN(n_valid, n_total - done), n_in = count + x->n_template - 1;
            x->kernels->scale_add(
                (float *)x->time,
                (const float *)bl_samples_at(samples, a, x->search.position + done), x->level.gain,
                NULL, 2 * bl_row_length(n_in));
            const bl_cf32 dc = x->level.gain * x->level.dc[a];
            for (int i = 0; dc != 0 && i < n_in; i++)
                x->time[i] -= dc;
            memset(x->time + n_in, 0, (n - n_in) * sizeof *x->time);
            bl_fft_run(x->forward, x->time, x->bins);
            x->kernels->split(x->plane, x->bins, n);
            x->kernels->join_product(x->bins, x->plane, x->templates + 2 * cfo_hypothesis * n, n,
                                     n);
            bl_fft_run(x->inverse, x->bins, x->time);
            memcpy(x->correlations + a * n_total + done, x->time, count * sizeof *x->time);
        }
    }
    if (!cfo_hypothesis) {
        const float power = bl_whiten_estimate_runs(&x->whitener, x->correlations, m, n_total);
        bl_whiten_factor(&x->whitener, whitener_loading * power / (float)m);
    }
    bl_whiten_runs(&x->whitener, x->correlations, n_total);
}

/* Gives each delay that is tried a run of its symbols on each antenna. */
static void sort_by_delay(finder *x)
{
    const int window = x->format->cdma.frame.window, n_symbol = x->format->cdma.n_symbol;
    for (int d = 0; d < x->n_delays; d++)
        for (int i = 0; i < x->m * window; i++)
            x->runs[d * x->m * window + i] = x->correlations[i * n_symbol + d * x->delay_step];
}

/* Each delay's periodogram, against that delay's own noise floor: short codes leave it uneven. */
static void measure_tones(finder *x)
{
    const int window = x->format->cdma.frame.window, n = x->tones.n_fft;
    for (int d = 0; d < x->n_delays; d++) {
        bl_periodogram_clear(&x->tones);
        for (int a = 0; a < x->m; a++)
            bl_periodogram_add(&x->tones, x->runs + (d * x->m + a) * window, 1, x->preamble,
                               window);
        const float mean = x->kernels->dot_rows(x->tones.power, x->ones, n) / (float)n;
        x->noise_floors[d] = BL_MAX(mean, min_noise_floor * (float)(window * x->m));
        x->kernels->scale_add(x->powers + d * n, x->tones.power, 1 / x->noise_floors[d], NULL, n);
    }
}

static void select_preamble(finder *x, int preamble_id)
{
    const bl_cdma_frame *f = &x->format->cdma.frame;
    x->preamble = x->preambles + preamble_id * f->n_streams * f->n_preamble;
}

/*
 * A strong user's side lobes are clean tones too, so the strongest must be tried. A stronger user's
 * chirp leaks strong ones on a high noise floor, so the cleanest must be too.
 */
static void find_tones(finder *x, int cfo_hypothesis, int preamble_id)
{
    const int n = x->tones.n_fft, apart = x->gate_step / x->delay_step;
    const float threshold = N_GATE * bl_cfar_factor((float)(N_GATE * x->m), tone_cfar_sigmas);
    float *sum = x->tones.power;
    select_preamble(x, preamble_id);
    measure_tones(x);
    for (int d = 0; d < x->n_delays; d++) {
        memcpy(sum, x->powers + d * n, n * sizeof *sum);
        for (int side = -apart; side <= apart; side += 2 * apart)
            if (d + side >= 0 && d + side < x->n_delays)
                x->kernels->scale_add(sum, x->powers + (d + side) * n, 1, sum, n);
        const float peak_to_floor = x->kernels->sliding_sum(x->plane, sum, 1, n);
        if (!(peak_to_floor > threshold))
            continue;
        const double turns = bl_periodogram_peak(&x->tones, 0, 0.5, NULL);
        const float power =
            x->powers[d * n + bl_wrap((int)lrint(turns * n), n)] * x->noise_floors[d];
        const tone candidate = {preamble_id, d * x->delay_step, turns,
                                cfo_hypothesis_at(x->hypothesis_step, cfo_hypothesis),
                                power * peak_to_floor * peak_to_floor};
        x->tone = candidate.metric > x->tone.metric ? candidate : x->tone;
        if (peak_to_floor * power / x->noise_floors[d] > x->cleanest.metric) {
            x->cleanest = candidate;
            x->cleanest.metric = peak_to_floor * power / x->noise_floors[d];
        }
    }
}

/* Far-off carriers are the rarer case, so they get delays a whole resolution apart, not half. */
static void choose_delays(finder *x, int cfo_hypothesis)
{
    x->delay_step = cfo_hypothesis ? x->gate_step : BL_MAX(x->gate_step / 2, 1);
    x->n_delays = x->format->cdma.n_symbol / x->delay_step;
}

static bool trigger(bl_cdma_search *search, const bl_samples *samples, bool inside_frame)
{
    finder *x = (finder *)search;
    (void)inside_frame;
    x->tone = x->cleanest = (tone){0};
    x->level = bl_cdma_measure_level(samples, search->position,
                                     search->format->frame.window * search->format->n_symbol);
    /* If the same start shows again, its header has failed, and the samples may do better. */
    const uint64_t tried = search->n_windows ? x->joint_sync.start : 0;
    const bool shows =
        x->joint && bl_ds_joint_find(x->joint, samples, x->user, search->position, &x->joint_sync);
    x->is_joint = shows && x->joint_sync.start != tried;
    x->joint_sync.start = shows ? x->joint_sync.start : tried;
    select_preamble(x, 0);
    /* A span may begin inside a frame. Later ones are skipped once they have been decoded. */
    if (x->is_joint || (x->joint && !shows && !search->frame_until &&
                        bl_ds_joint_is_inside_frame(x->joint, samples, x->user, search->position)))
        return x->is_joint;
    for (int cfo_hypothesis = 0; x->level.gain > 0 && cfo_hypothesis < x->n_cfo_hypotheses;
         cfo_hypothesis++) {
        correlate(x, samples, cfo_hypothesis);
        choose_delays(x, cfo_hypothesis);
        sort_by_delay(x);
        for (int preamble_id = 0; preamble_id < BL_N_PREAMBLE_IDS; preamble_id++)
            if (bl_scheme_has_preamble_id(x->format->scheme, preamble_id))
                find_tones(x, cfo_hypothesis, preamble_id);
    }
    return x->tone.metric > 0;
}

/* Leaves a run of n_symbols for each substream, gate and antenna in `outputs`, at unit power. */
static int despread(finder *x, const bl_samples *samples, uint64_t start, double cfo_turns,
                    int n_symbols)
{
    const bl_ds_front *front = &x->front;
    const int n_symbol = x->format->cdma.n_symbol,
              n_groups = x->format->spreading.n_streams * N_GATE;
    for (int group = 0; group < n_groups; group++) {
        bl_cf32 *runs = x->outputs + group * x->m * n_symbols;
        memcpy(x->shape, front->shapes + group / N_GATE * front->n_shape,
               front->n_shape * sizeof *x->shape);
        bl_scale(x->shape, x->level.gain, front->n_shape);
        bl_shift_frequency(x->shape, cfo_turns / n_symbol, front->n_shape);
        bl_cf32 dc_response = 0;
        for (int i = 0; i < front->n_shape; i++)
            dc_response += conjf(x->shape[i]);
        for (int a = 0; a < x->m; a++) {
            const bl_cf32 *from = bl_samples_at(
                samples, a, start + (uint64_t)((group % N_GATE - N_GATE / 2) * x->gate_step));
            bl_cf32 *run = runs + a * n_symbols;
            x->kernels->inner_each(run, from, n_symbol, x->shape, n_symbols, front->n_shape);
            for (int i = 0; i < n_symbols; i++)
                run[i] = conjf(run[i]) - dc_response * x->level.dc[a];
        }
        bl_whiten_runs(&x->whitener, runs, n_symbols);
    }
    const int n_runs = n_groups * x->m;
    x->output_power =
        (bl_energy(x->outputs, n_runs * n_symbols) + 1e-20f) / (float)(n_runs * n_symbols);
    bl_scale(x->outputs, 1 / sqrtf(x->output_power), n_runs * n_symbols);
    return n_runs;
}

/*
 * The window may begin up to half its length outside the chirp. Returns how much of the timing
 * field it found, on a scale that all CFO hypotheses share, or 0. A shift that leaves no doubt goes
 * into *sure_shift, which starts as INT_MIN, and later calls try only that one.
 */
static float match_timing_field(finder *x, const bl_samples *samples, const tone *t,
                                bl_cdma_sync *sync, int *sure_shift)
{
    const bl_cdma_format *f = &x->format->cdma;
    const int window = f->frame.window, n_symbols = 3 * window, n_each = N_GATE * x->m;
    const uint64_t start = x->search.position + (uint64_t)t->delay;
    const int n_runs = despread(x, samples, start + (uint64_t)(window / 2 * f->n_symbol),
                                t->cfo_hypothesis, n_symbols);
    const int n_branches = bl_preamble_id_branches(t->preamble_id);
    const float threshold =
        (float)n_branches * bl_cfar_factor((float)(n_branches * n_runs) / 2, timing_cfar_sigmas);
    float best = threshold, best_match = 0, energies[3 * BL_DIVERSITY_WINDOW + 1] = {0};
    for (int i = 0; i < n_symbols; i++) {
        energies[i + 1] = energies[i];
        for (int run = 0; run < n_runs; run++)
            energies[i + 1] += bl_power(x->outputs[run * n_symbols + i]);
    }
    const bool is_sure = *sure_shift != INT_MIN;
    const int last_shift = is_sure ? *sure_shift : 3 * window / 2;
    for (int shift = is_sure ? last_shift : -window / 2; shift <= last_shift; shift++) {
        const double turns =
            t->cfo_hypothesis + bl_wrap_turns(t->turns -
                                              shift * bl_cdma_chirp_rate(bl_cdma_preamble_seed(
                                                          x->user, t->preamble_id)) -
                                              t->cfo_hypothesis);
        const int first = 3 * window / 2 - shift;
        const float energy = energies[first + window] - energies[first] + 1e-3f;
        bl_cf32 carrier[BL_DIVERSITY_WINDOW];
        for (int i = 0; i < window; i++)
            carrier[i] = 1;
        bl_shift_frequency(carrier, turns, window);
        float match = 0;
        for (int k = 0; k < n_branches * f->frame.n_streams; k++) {
            const int stream = k % f->frame.n_streams,
                      preamble_id = bl_preamble_id_of(n_branches, k / f->frame.n_streams);
            const bl_cf32 *signs =
                x->preambles + (preamble_id * f->frame.n_streams + stream) * f->frame.n_preamble +
                2 * window;
            bl_cf32 sums[N_GATE * BL_MAX_ANTENNAS];
            for (int i = 0; i < window; i++)
                x->reference[i] = carrier[i] * crealf(signs[i]);
            x->kernels->inner_each(sums, x->outputs + stream * n_each * n_symbols + first,
                                   n_symbols, x->reference, n_each, window);
            for (int i = 0; i < n_each; i++)
                match += bl_power(sums[i]);
        }
        if (match > best * energy) {
            best = match / energy;
            best_match = match * x->output_power;
            *sure_shift = best > sure_match * threshold ? shift : *sure_shift;
            *sync = (bl_cdma_sync){start - (uint64_t)(shift * f->n_symbol), turns / f->n_symbol};
        }
    }
    select_preamble(x, t->preamble_id);
    x->search.n_branches = x->format->scheme ? n_branches : 0;
    return best_match;
}

/* A tone gives the CFO only up to whole symbol rates, and leaks into the neighbouring hypotheses.
 */
static bool find_timing_field(finder *x, const bl_samples *samples, const tone *t,
                              bl_cdma_sync *sync)
{
    float best = 0;
    int sure_shift = INT_MIN;
    for (int i = 0; i < n_hypotheses(x->cfo_range, cfo_step); i++) {
        tone tried = *t;
        bl_cdma_sync found = {0};
        tried.cfo_hypothesis = cfo_hypothesis_at(cfo_step, i);
        if (fabs(tried.cfo_hypothesis - t->cfo_hypothesis) >
            cfo_reach_steps * x->hypothesis_step + cfo_step / 2 +
                shares_chirp(&x->format->spreading))
            continue;
        const float match = match_timing_field(x, samples, &tried, &found, &sure_shift);
        *sync = match > best ? found : *sync;
        best = BL_MAX(match, best);
    }
    return best > 0;
}

static void refine_cfo(finder *x, const bl_samples *samples, bl_cdma_sync *sync)
{
    const bl_cdma_format *f = &x->format->cdma;
    const int window = f->frame.window, n = 2 * window;
    const double turns = sync->cfo_cycles * f->n_symbol;
    const int n_runs = despread(x, samples, sync->start + (uint64_t)window * f->n_symbol, turns, n);
    bl_periodogram_clear(&x->fine);
    for (int run = 0; run < n_runs; run++)
        bl_periodogram_add(&x->fine, x->outputs + run * n, 1,
                           x->preamble + run / (N_GATE * x->m) * f->frame.n_preamble + window, n);
    sync->cfo_cycles = bl_periodogram_peak(&x->fine, turns, fine_cfo_reach / n, NULL) / f->n_symbol;
}

/* The fingers go around the middle of the paths, and without a prefix one lies on the strongest. */
static bool acquire(bl_cdma_search *search, const bl_samples *samples, bl_cdma_sync *sync)
{
    finder *x = (finder *)search;
    const bl_ds_format *f = x->format;
    const int window = f->cdma.frame.window, step = f->n_prefix ? 1 : f->n_chip;
    const bool two = x->cleanest.delay != x->tone.delay || x->cleanest.turns != x->tone.turns;
    if (x->is_joint)
        *sync = x->joint_sync;
    else if (find_timing_field(x, samples, &x->tone, sync) ||
             (two && find_timing_field(x, samples, &x->cleanest, sync)))
        refine_cfo(x, samples, sync);
    else
        return false;
    int strongest = 0;
    const bl_cdma_sync timing_field = {sync->start + (uint64_t)2 * window * f->cdma.n_symbol,
                                       sync->cfo_cycles};
    const double middle =
        bl_ds_front_delay(&x->front, samples, &timing_field, &x->level, x->preamble + 2 * window,
                          f->cdma.frame.n_preamble, window, &strongest);
    sync->start += (uint64_t)(strongest + step * lrint((middle - strongest) / step));
    return true;
}

static bl_header_status read_header(bl_cdma_search *search, const bl_samples *samples,
                                    bl_cdma_sync *sync, bl_packet *packet)
{
    finder *x = (finder *)search;
    return bl_cdma_decode_header(x->receivers, x->n_receivers, samples, sync, search->n_branches,
                                 x->user, packet);
}

/* In the chirp all substreams send the same, so their shapes add up to one template. */
static void make_tables(finder *x)
{
    const bl_cdma_format *f = &x->format->cdma;
    const int n = x->n_fft;
    for (int cfo_hypothesis = 0; cfo_hypothesis < x->n_cfo_hypotheses; cfo_hypothesis++) {
        memset(x->time, 0, n * sizeof *x->time);
        for (int u = 0; u < f->frame.n_streams; u++)
            bl_add_scaled(x->time, x->front.shapes + u * x->n_template, 1 / (float)n,
                          x->n_template);
        bl_shift_frequency(x->time,
                           cfo_hypothesis_at(x->hypothesis_step, cfo_hypothesis) / f->n_symbol,
                           x->n_template);
        bl_fft_run(x->forward, x->time, x->bins);
        x->kernels->split(x->templates + 2 * cfo_hypothesis * n, x->bins, n);
    }
    for (int i = 0; i < BL_N_PREAMBLE_IDS * f->frame.n_streams; i++)
        bl_cdma_write_known(&f->frame, bl_cdma_preamble_seed(x->user, i / f->frame.n_streams),
                            i % f->frame.n_streams, f->frame.n_preamble,
                            x->preambles + i * f->frame.n_preamble);
    for (int k = 0; k < x->tones.n_fft; k++)
        x->ones[k] = 1;
}

void *bl_ds_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_ds_format *f = format;
    const bl_spreading *s = &f->spreading;
    const bl_cdma_frame *frame = &f->cdma.frame;
    const int m = config->n_antennas, n_template = f->cdma.n_symbol + f->cdma.n_tail;
    const int width =
        s->n_chips + (s->n_streams * s->n_copies - 1) * s->spacing; /* in symbol rates */
    const int gate_step = BL_MAX((int)lrint((double)s->n_chips * f->n_useful / width), 1);
    /* Overlap-save wastes a template in each FFT, so only short ones get the smaller size. */
    const int n = n_template < BL_MAX_ROW / 16 ? BL_MAX_ROW / 4 : BL_MAX_ROW;
    const double cfo_range = bl_ds_cfo_range(f, config);
    const double hypothesis_step = shares_chirp(s) ? shared_chirp_cfo_step : cfo_step;
    finder *x = BL_NEW(arena, finder, 1);
    if (!x)
        return NULL;
    *x = (finder){
        .search = {.format = &f->cdma,
                   .rate_hz = config->rate_hz,
                   .trigger = trigger,
                   .acquire = acquire,
                   .read_header = read_header},
        .kernels = bl_kernels_get(),
        .format = f,
        .m = m,
        .user = BL_MAX(config->user, 0),
        .cfo_range = cfo_range,
        .hypothesis_step = hypothesis_step,
        .n_cfo_hypotheses = n_hypotheses(cfo_range, hypothesis_step),
        .gate_step = gate_step,
        .n_fft = n,
        .n_template = n_template,
        .forward = bl_fft_plan(arena, n, BL_FFT_FORWARD),
        .inverse = bl_fft_plan(arena, n, BL_FFT_INVERSE),
        .plane = BL_NEW(arena, float, 2 * n),
        .preambles =
            BL_NEW(arena, bl_cf32, (size_t)BL_N_PREAMBLE_IDS * s->n_streams * frame->n_preamble),
        .time = BL_NEW(arena, bl_cf32, n),
        .bins = BL_NEW(arena, bl_cf32, n),
        .correlations = BL_NEW(arena, bl_cf32, (size_t)m * frame->window * f->cdma.n_symbol),
        .shape = BL_NEW(arena, bl_cf32, n_template),
        .outputs = BL_NEW(arena, bl_cf32, (size_t)s->n_streams * N_GATE * m * frame->n_preamble),
        .reference = BL_NEW(arena, bl_cf32, frame->window)};
    choose_delays(x, 0);
    x->runs = BL_NEW(arena, bl_cf32, (size_t)x->n_delays * m * frame->window);
    bl_periodogram_init(&x->tones, arena, frame->window / 2);
    bl_periodogram_init(&x->fine, arena, frame->n_preamble);
    x->templates = BL_NEW(arena, float, 2 * x->n_cfo_hypotheses * n);
    x->powers = BL_NEW(arena, float, (size_t)x->n_delays * x->tones.n_fft);
    x->noise_floors = BL_NEW(arena, float, x->n_delays);
    x->ones = BL_NEW(arena, float, x->tones.n_fft);
    bl_rx_config cheap = *config;
    cheap.multiuser = (bl_multiuser){.detector = BL_DETECTOR_MSINR};
    bl_ds_front_init(&x->front, arena, f, m, x->user);
    if (!f->scheme)
        x->receivers[x->n_receivers++] =
            f->cdma.receiver_create(arena, &f->cdma, &cheap, frame->header_end);
    x->receivers[x->n_receivers++] =
        f->cdma.receiver_create(arena, &f->cdma, config, frame->header_end);
    if (arena->failed)
        return NULL;
    make_tables(x);
    return x;
}

void bl_ds_finder_share(void *object, bl_arena *arena, void *joint)
{
    finder *x = object;
    x->joint = joint;
    x->search.n_extra = bl_ds_joint_lookahead(&x->format->cdma);
    for (int i = x->n_receivers++; i > 0; i--)
        x->receivers[i] = x->receivers[i - 1];
    x->receivers[0] = bl_ds_joint_receiver_create(arena, &x->format->cdma, joint, x->user,
                                                  x->format->cdma.frame.header_end);
}
