/* Makes the multitone sounding, and fits each output's gain and delay. See chains_sounding.h. */
#include "calibration/chains_sounding.h"

#include "calibration/chains.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "kernels/kernels.h"

#include <beamloop/tx.h>

#include <stdlib.h>
#include <string.h>

enum {
    N = BL_SOUNDING_PERIOD,
    N_PERIODS = BL_SOUNDING_BATCH / N,
    DC_GUARD = 3,        /* bins, around both radios' leakage */
    MAX_SHIFT = N / 10,  /* bins of carrier offset */
    EDGE_SAMPLES = 32,   /* of the fade at each end, against splatter */
    MIN_BATCHES = 2,     /* one alone may be partly empty */
    DELAY_PASSES = 12,   /* down to 2^-12 samples, finer than a file keeps */
    DELAY_SEARCH = N / 4 /* samples, so that a delay past the limit can be named */
};

/* A match is at most the number of one output's tones, 50 or more. Noise reaches about 13. */
static const double min_match = 22;

/*
 * The last batch's carrier offset is kept while it gives this share of a full match. Empirical: a
 * wrong offset matches as noise does.
 */
static const double kept_match_share = 0.25;

/* The correlation between periods is SNR / (1 + SNR), so this asks for an SNR of 0 dB. */
static const double min_correlation = 0.5;

/* A batch counts by its SNR, up to 50 dB: past that, the estimate is rounding. */
static const double min_noise_share = 1e-5;

/* A gain and a delay must explain an output to 10 dB. Empirical: less admits echoes. */
static const double min_fit = 0.9;

/* Each run of neighbouring tones is dealt out anew: a regular comb would make delays ambiguous. */
static void assign_tones(bl_sounding *s)
{
    bl_random random = bl_random_stream(1, s->n_outputs);
    for (int i = 0; i < s->n_tones; i++) {
        const int place = i - s->n_tones / 2, turn = i % s->n_outputs;
        bl_sounding_tone *tone = &s->tones[i];
        bl_sounding_tone *other = tone - bl_random_bits(&random) % (uint64_t)(turn + 1);
        tone->bin = place < 0 ? place + 1 - DC_GUARD : place + DC_GUARD;
        tone->sent = bl_phasor(bl_random_uniform(&random, 0, 1));
        tone->output = other->output;
        other->output = turn;
    }
}

void bl_sounding_init(bl_sounding *s, bl_arena *arena, int n_outputs)
{
    *s = (bl_sounding){.n_outputs = n_outputs,
                       .n_tones = BL_SOUNDING_TONES / n_outputs * n_outputs,
                       .tones = BL_NEW(arena, bl_sounding_tone, BL_SOUNDING_TONES),
                       .forward = bl_fft_plan(arena, N, BL_FFT_FORWARD),
                       .inverse = bl_fft_plan(arena, N, BL_FFT_INVERSE),
                       .batch = BL_NEW(arena, bl_cf32, BL_SOUNDING_BATCH),
                       .time = BL_NEW(arena, bl_cf32, N),
                       .bins = BL_NEW(arena, bl_cf32, N),
                       .response = BL_NEW(arena, bl_cf32, N)};
    if (!arena->failed)
        assign_tones(s);
}

void bl_sounding_make(bl_sounding *s, const bl_chains *chains, bl_cf32 *const *outputs,
                      int n_samples)
{
    /* The outputs together have a frame's power, and undoing their gains raises none of them. */
    double weakest_db = 0;
    for (int c = 0; c < s->n_outputs; c++)
        weakest_db = BL_MIN(weakest_db, chains->gain_db[c]);
    for (int c = 0; c < s->n_outputs; c++) {
        const double level_dbfs = BL_TX_LEVEL_DBFS + weakest_db - chains->gain_db[c];
        const float amplitude = (float)sqrt(bl_from_db(level_dbfs) / s->n_tones);
        memset(s->bins, 0, N * sizeof *s->bins);
        for (const bl_sounding_tone *t = s->tones; t < s->tones + s->n_tones; t++)
            if (t->output == c)
                s->bins[bl_wrap(t->bin, N)] =
                    amplitude * t->sent *
                    bl_phasor(t->bin * chains->delay_samples[c] / N - chains->phase_deg[c] / 360);
        bl_fft_run(s->inverse, s->bins, s->time);
        for (int i = 0; i < n_samples; i++)
            outputs[c][i] = s->time[i % N] * bl_edge(BL_MIN(i, n_samples - 1 - i), EDGE_SAMPLES);
    }
}

/*
 * Takes out the part of the carrier offset that is less than a bin, and leaves the mean period's
 * spectrum in `bins`. Returns the ratio of what repeats to what does not, or 0 if too little does.
 */
static double fold(bl_sounding *s)
{
    const bl_cf32 *x = s->batch;
    double _Complex mean = 0, correlation = 0;
    double energy = 0, repeating = 0;
    for (int i = 0; i < BL_SOUNDING_BATCH; i++)
        mean += x[i] / (double)BL_SOUNDING_BATCH;
    for (int i = 0; i < BL_SOUNDING_BATCH; i++) {
        energy += bl_power(x[i] - (bl_cf32)mean);
        correlation += i < N ? 0 : (x[i] - mean) * conj(x[i - N] - mean);
    }
    if (!(cabs(correlation) > min_correlation * energy * (N_PERIODS - 1) / N_PERIODS))
        return 0;
    const double cycles = carg(correlation) / (2 * BL_PI) / N;
    memset(s->time, 0, N * sizeof *s->time);
    for (int i = 0; i < BL_SOUNDING_BATCH; i++)
        s->time[i % N] += (x[i] - (bl_cf32)mean) * bl_phasor(-cycles * i);
    for (int i = 0; i < N; i++) {
        s->time[i] /= (float)sqrt(energy);
        repeating += bl_power(s->time[i]) / N_PERIODS;
    }
    bl_fft_run(s->forward, s->time, s->bins);
    return repeating / BL_MAX(1 - repeating, min_noise_share);
}

static bl_cf32 response_of(const bl_sounding *s, const bl_sounding_tone *tone, int shift_bins)
{
    const int bin = tone->bin + shift_bins;
    return abs(bin) < DC_GUARD ? 0 : s->bins[bl_wrap(bin, N)] * conjf(tone->sent);
}

/* How well the first output's tones add up at this carrier offset, and at which delay they do. */
static double match(bl_sounding *s, int shift_bins, int *delay_samples)
{
    double power = 0;
    memset(s->response, 0, N * sizeof *s->response);
    for (const bl_sounding_tone *t = s->tones; t < s->tones + s->n_tones; t++)
        if (t->output == 0)
            power += bl_power(s->response[bl_wrap(t->bin, N)] = response_of(s, t, shift_bins));
    bl_fft_run(s->inverse, s->response, s->time);
    *delay_samples = 0;
    for (int i = 0; i < N; i++)
        if (bl_power(s->time[i]) > bl_power(s->time[*delay_samples]))
            *delay_samples = i;
    return power > 0 ? bl_power(s->time[*delay_samples]) / power : 0;
}

/* The last batch's offset is tried first, since the search is what takes time. */
static bool find_sounding(bl_sounding *s, int *delay_samples)
{
    const int n_own = s->n_tones / s->n_outputs;
    if (match(s, s->shift_bins, delay_samples) > BL_MAX(min_match, n_own * kept_match_share))
        return true;
    double best = 0;
    for (int shift = -MAX_SHIFT; shift <= MAX_SHIFT; shift++) {
        const double value = match(s, shift, delay_samples);
        s->shift_bins = value > best ? shift : s->shift_bins;
        best = BL_MAX(best, value);
    }
    return match(s, s->shift_bins, delay_samples) > min_match;
}

/* The sum of one output's responses, which are given for every tone, with a delay undone. */
static double _Complex coherent_sum(const bl_sounding *s, const bl_cf32 *responses, int output,
                                    double delay_samples)
{
    double _Complex sum = 0;
    for (int i = 0; i < s->n_tones; i++)
        if (s->tones[i].output == output)
            sum += responses[i] * bl_phasor(s->tones[i].bin * delay_samples / N);
    return sum;
}

/* Searches in half samples, then halves the step around the best. */
static double find_delay(const bl_sounding *s, const bl_cf32 *responses, int output, double centre,
                         int reach_samples)
{
    double best = centre, best_size = 0;
    for (int pass = 0; pass < DELAY_PASSES; pass++, centre = best) {
        const int reach = pass ? 1 : 2 * reach_samples;
        for (int i = -reach; i <= reach; i++) {
            const double delay = centre + ldexp(i, -1 - pass);
            const double size = cabs(coherent_sum(s, responses, output, delay));
            best = size > best_size ? delay : best;
            best_size = BL_MAX(best_size, size);
        }
    }
    return best;
}

/*
 * Each batch is rotated and shifted to agree with the others in the first output. One that the
 * sounding fills only in part repeats badly, and so counts for little.
 */
static void take_batch(bl_sounding *s)
{
    bl_kernels_get()->sanitize(&(bl_level_sums){0}, s->batch, BL_SOUNDING_BATCH);
    const double weight = fold(s);
    int whole_delay = 0;
    if (!weight || !find_sounding(s, &whole_delay))
        return;
    for (int i = 0; i < s->n_tones; i++)
        s->response[i] = response_of(s, &s->tones[i], s->shift_bins);
    const double delay = find_delay(s, s->response, 0, whole_delay, 1);
    const double turns = carg(coherent_sum(s, s->response, 0, delay)) / (2 * BL_PI);
    for (int i = 0; i < s->n_tones; i++) {
        bl_sounding_tone *t = &s->tones[i];
        t->received += weight * s->response[i] * bl_phasor(t->bin * delay / N - turns);
        t->weight += s->response[i] != 0 ? weight : 0;
    }
    for (const bl_cf32 *x = s->batch; x < s->batch + BL_SOUNDING_BATCH; x++)
        s->peak = BL_MAX(s->peak, BL_MAX(fabsf(crealf(*x)), fabsf(cimagf(*x))));
    s->n_batches++;
}

void bl_sounding_receive(bl_sounding *s, const bl_cf32 *samples, size_t n_samples, bool after_gap)
{
    s->n_filled = after_gap ? 0 : s->n_filled;
    for (size_t done = 0, n = 0; done < n_samples; done += n) {
        n = BL_MIN(n_samples - done, (size_t)(BL_SOUNDING_BATCH - s->n_filled));
        memcpy(s->batch + s->n_filled, samples + done, n * sizeof *samples);
        s->n_filled = (s->n_filled + (int)n) % BL_SOUNDING_BATCH;
        if (!s->n_filled)
            take_batch(s);
    }
}

typedef struct {
    double _Complex gain;
    double delay_samples;
    double fit; /* the share of the output's power that these two explain */
} chain;

static chain fit_chain(const bl_sounding *s, int output)
{
    bl_cf32 responses[BL_SOUNDING_TONES];
    double power = 0;
    int n = 0;
    for (int i = 0; i < s->n_tones; i++) {
        const bl_sounding_tone *t = &s->tones[i];
        const bool counts = t->output == output && t->weight > 0;
        responses[i] = counts ? (bl_cf32)(t->received / t->weight) : 0;
        power += bl_power(responses[i]);
        n += counts;
    }
    chain c = {.delay_samples = find_delay(s, responses, output, 0, DELAY_SEARCH)};
    c.gain = coherent_sum(s, responses, output, c.delay_samples) / n;
    c.fit = pow(cabs(c.gain), 2) * n / power;
    return c;
}

bool bl_sounding_measure(const bl_sounding *s, const bl_geometry *g, double degrees,
                         bl_chains *chains, bl_error *error)
{
    if (!s->n_batches)
        return bl_fail(
            error,
            "no sounding of %d outputs was heard: check output 0's cable, {{tx-gain}}, and "
            "that both ends have the same {{tx-channels}}, {{rate}} and {{freq}}",
            s->n_outputs);
    if (s->n_batches < MIN_BATCHES)
        return bl_fail(error, "the sounding was too short: it needs %d samples",
                       (MIN_BATCHES + 1) * BL_SOUNDING_BATCH);
    chain found[BL_MAX_ANTENNAS] = {0};
    double strongest = 0;
    for (int c = 0; c < s->n_outputs; c++) {
        found[c] = fit_chain(s, c);
        strongest = BL_MAX(strongest, cabs(found[c].gain));
    }
    /* Paths are reciprocal: what leaves towards a bearing turns as what arrives from it does. */
    double _Complex steering[BL_MAX_ANTENNAS];
    if (g)
        bl_geometry_steer(g, degrees, steering);
    *chains = (bl_chains){0};
    for (int c = 0; c < s->n_outputs; c++) {
        const double delay_samples = found[c].delay_samples - found[0].delay_samples;
        if (!(cabs(found[c].gain) * sqrt(bl_from_db(BL_MAX_CHAIN_IMBALANCE_DB)) > strongest))
            return bl_fail(error, "output %d is hardly heard: check its cable", c);
        if (!(found[c].fit > min_fit))
            return bl_fail(error,
                           "a gain and a delay explain only %.0f%% of output %d: it is too noisy, "
                           "distorted, or heard with echoes",
                           100 * found[c].fit, c);
        if (fabs(delay_samples) > BL_MAX_CHAIN_DELAY)
            return bl_fail(error, "output %d is %.1f samples from output 0, and the limit is %d", c,
                           delay_samples, BL_MAX_CHAIN_DELAY);
        const double _Complex response =
            found[c].gain / found[0].gain / (g ? steering[c % g->n_elements] : 1);
        chains->gain_db[c] = c ? 20 * log10(cabs(response)) : 0;
        chains->phase_deg[c] = c ? carg(response) * 180 / BL_PI : 0;
        chains->delay_samples[c] = delay_samples;
    }
    return true;
}
