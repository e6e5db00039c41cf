/* Sends the probe, and measures each path from it. See sounder.h. */
#include "calibration/sounder.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "radio/driver.h"

#include <beamloop/tx.h>

#include <string.h>

/*
 * A CFAR threshold on the strongest tap's power, against the mean of all N. Noise passes it with
 * probability N exp(-30), or 4e-10.
 */
static const double detection_ratio = 30;

enum {
    N = BL_PROBE_SAMPLES,
    BAND = N * 39 / 100,  /* bins on either side: clear of the radio's filter edges */
    DC_GUARD = 8,         /* bins left empty, for the radio's leakage and DC correction */
    BLOCK_SAMPLES = 8192, /* of one read */
    MAX_TRIES = 8,        /* of an exchange that a fault spoilt; it only bounds the time */
    MAX_LATE_PERIODS = 4, /* of delay, within which the probe is found */
    PROBE_CAPTURE = (MAX_LATE_PERIODS + 2) * N
};

/* One tone of each pair at +k and -k, so that IQ imbalance shows on the empty one. */
static void make_probe(bl_sounder *s)
{
    bl_random random = {1};
    const float amplitude = (float)sqrt(bl_from_db(BL_TX_LEVEL_DBFS) / (BAND - DC_GUARD));
    for (int k = DC_GUARD; k < BAND; k++)
        s->tones[bl_random_bits(&random) & 1 ? k : N - k] =
            amplitude * bl_phasor(bl_random_uniform(&random, 0, 1));
    bl_fft_run(s->inverse, s->tones, s->probe);
    memcpy(s->probe + N, s->probe, N * sizeof *s->probe);
}

bool bl_sounder_open(bl_sounder *s, bl_radio *radio, size_t max_burst, bl_error *error)
{
    bl_arena *arena = &s->arena;
    *s = (bl_sounder){.radio = radio, .capacity = BL_MAX(max_burst + N, (size_t)PROBE_CAPTURE)};
    for (int c = 0; c < bl_radio_get_info(radio)->n_channels; c++) {
        s->received[c] = BL_NEW(arena, bl_cf32, s->capacity);
        s->passing[c] = BL_NEW(arena, bl_cf32, BLOCK_SAMPLES);
    }
    s->silence = BL_NEW(arena, bl_cf32, s->capacity);
    s->forward = bl_fft_plan(arena, N, BL_FFT_FORWARD);
    s->inverse = bl_fft_plan(arena, N, BL_FFT_INVERSE);
    bl_cf32 **buffers[] = {&s->tones, &s->probe, &s->bins, &s->response, &s->taps};
    for (size_t i = 0; i < sizeof buffers / sizeof(bl_cf32 **); i++)
        *buffers[i] = BL_NEW(arena, bl_cf32, 2 * N);
    if (!arena->failed)
        make_probe(s);
    return bl_arena_check(arena, error);
}

void bl_sounder_close(bl_sounder *sounder)
{
    bl_arena_free(&sounder->arena);
}

/* Reads on to the end of [at, at + n), and counts how much of that it got. */
static bool receive_span(bl_sounder *s, uint64_t at, size_t n, size_t *n_got, bl_error *error)
{
    bool (*interrupted)(void) = bl_radio_get_config(s->radio)->interrupted;
    for (*n_got = 0; s->position < at + n;) {
        bl_radio_block block;
        if (!bl_radio_read(s->radio, s->passing, BL_MIN(at + n - s->position, BLOCK_SAMPLES),
                           &block, error))
            return false;
        if (block.ended || (interrupted && interrupted()))
            return bl_fail(error, "%s before the test was over",
                           block.ended ? "the air ended" : "interrupted");
        const uint64_t first = s->position + block.n_lost, from = BL_MAX(first, at);
        s->position = first + block.n_samples;
        const uint64_t to = BL_MIN(s->position, at + n);
        for (int c = 0; from < to && c < bl_radio_get_info(s->radio)->n_channels; c++)
            memcpy(s->received[c] + (from - at), s->passing[c] + (from - first),
                   (to - from) * sizeof(bl_cf32));
        *n_got += from < to ? to - from : 0;
    }
    return true;
}

static uint64_t count_faults(const bl_radio_info *info)
{
    return info->n_faults[BL_RADIO_LATE_BURST] + info->n_faults[BL_RADIO_UNDERFLOW];
}

bool bl_sounder_exchange(bl_sounder *s, int output, const bl_cf32 *burst, size_t n_burst,
                         size_t n_received, bl_error *error)
{
    const bl_cf32 *bursts[BL_MAX_ANTENNAS] = {0};
    bursts[output] = burst;
    return bl_sounder_exchange_each(s, bursts, burst ? n_burst : 0, n_received, error);
}

bool bl_sounder_exchange_each(bl_sounder *s, const bl_cf32 *const bursts[BL_MAX_ANTENNAS],
                              size_t n_burst, size_t n_received, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const bl_cf32 *channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < info->n_tx_channels; c++)
        channels[c] = bursts[c] ? bursts[c] : s->silence;
    for (int attempt = 0; attempt < MAX_TRIES; attempt++) {
        const uint64_t n_faults = count_faults(info);
        uint64_t at = 0;
        size_t n_got = 0;
        if (!bl_radio_unhurried(s->radio, &at, error))
            return false;
        at = BL_MAX(at, s->position);
        if ((n_burst && !bl_radio_send(s->radio, channels, n_burst, at, error)) ||
            !receive_span(s, at, n_received, &n_got, error))
            return false;
        /* One more read brings in the transmitter's last complaints. */
        size_t n_after = 0;
        if (!receive_span(s, s->position + 1, 0, &n_after, error))
            return false;
        if (n_got == n_received && count_faults(info) == n_faults)
            return true;
    }
    return bl_fail(
        error,
        "the radio lost samples in %d tries running: lower {{rate}}, or see `beamloop doctor`",
        MAX_TRIES);
}

bool bl_sounder_measure_noise(bl_sounder *s, bl_cable_input *inputs, bl_error *error)
{
    const int n = 4 * N;
    if (!bl_sounder_exchange(s, 0, NULL, 0, n, error))
        return false;
    for (int c = 0; c < bl_radio_get_info(s->radio)->n_channels; c++) {
        double _Complex mean = 0;
        double power = 0;
        for (int i = 0; i < n; i++)
            mean += s->received[c][i] / (double)n;
        for (int i = 0; i < n; i++)
            power += pow(cabs(s->received[c][i] - mean), 2) / n;
        inputs[c].noise_dbfs = bl_to_db(power);
        inputs[c].dc_dbfs = 2 * bl_to_db(cabs(mean));
    }
    return true;
}

/* Refines a whole delay by the phase between the band's two halves. */
static double fine_delay(const bl_sounder *s, int whole)
{
    double _Complex halves[2] = {0};
    double centres[2] = {0}, counts[2] = {0};
    for (int k = -BAND; k < BAND; k++) {
        if (s->tones[bl_wrap(k, N)] == 0)
            continue;
        halves[k > 0] += s->response[bl_wrap(k, N)] * bl_phasor((double)k * whole / N);
        centres[k > 0] += k;
        counts[k > 0]++;
    }
    return whole - carg(halves[1] * conj(halves[0])) / (2 * BL_PI) * N /
                       (centres[1] / counts[1] - centres[0] / counts[0]);
}

static bl_cable_path analyse(bl_sounder *s, const bl_cf32 *period)
{
    bl_cable_path path = {0};
    float peak = 0;
    for (int i = 0; i < N; i++)
        peak = BL_MAX(peak, BL_MAX(fabsf(crealf(period[i])), fabsf(cimagf(period[i]))));
    bl_fft_run(s->forward, period, s->bins);
    double _Complex image = 0;
    double power = 0;
    for (int k = 0; k < N; k++) {
        const bool sent = s->tones[k] != 0;
        s->response[k] = sent ? s->bins[k] * conjf(s->tones[k]) / cabsf(s->tones[k]) : 0;
        /* An image is the conjugate of its tone, so in their product the delay drops out. */
        image += sent ? s->bins[k] * s->bins[(N - k) % N] : 0;
        power += bl_power(s->response[k]);
    }
    bl_fft_run(s->inverse, s->response, s->taps);
    int best = 0;
    for (int i = 0; i < N; i++)
        best = bl_power(s->taps[i]) > bl_power(s->taps[best]) ? i : best;
    const double n_tones = BAND - DC_GUARD;
    path.detected = bl_power(s->taps[best]) > detection_ratio * power;
    path.delay_samples = fine_delay(s, best > BL_MAX_CABLE_DELAY ? best - N : best);
    /* What adds up at that delay is signal; noise does not. */
    double _Complex sum = 0;
    for (int k = -BAND; k < BAND; k++)
        sum += s->response[bl_wrap(k, N)] * bl_phasor(k * path.delay_samples / N);
    path.level_dbfs = bl_to_db(pow(cabs(sum) / N, 2) / n_tones);
    path.peak_dbfs = 2 * bl_to_db(peak);
    path.image_db = 2 * bl_to_db(cabs(image) / power);
    return path;
}

/* The probe repeats, so its phase gives the delay only within a period. Its start gives the rest.
 */
static int count_late_periods(const bl_sounder *s, const bl_cf32 *received, double delay_samples)
{
    const int offset = (int)lround(delay_samples);
    float matches[MAX_LATE_PERIODS + 1], best = 0;
    for (int period = 0; period <= MAX_LATE_PERIODS; period++) {
        bl_cf32 sum = 0;
        for (int i = BL_MAX(-offset, 0); i < N; i++)
            sum += received[period * N + offset + i] * conjf(s->probe[i]);
        matches[period] = cabsf(sum);
        best = BL_MAX(best, matches[period]);
    }
    /* A period that the probe fills matches fully, and an empty one not at all. */
    int first = 0;
    while (matches[first] < best / 2)
        first++;
    return first;
}

static bl_cable_path find_path(bl_sounder *s, const bl_cf32 *received)
{
    /* The probe is two periods long, so it fills one of these, whatever its delay. */
    bl_cable_path path = analyse(s, received + N);
    for (int period = 2; period <= MAX_LATE_PERIODS; period++) {
        const bl_cable_path later = analyse(s, received + period * N);
        if (later.detected && (!path.detected || later.level_dbfs > path.level_dbfs))
            path = later;
    }
    if (path.detected)
        path.delay_samples += N * count_late_periods(s, received, path.delay_samples);
    return path;
}

bool bl_sounder_measure_paths(bl_sounder *s, int output, bl_cable_input *inputs, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    if (!bl_sounder_exchange(s, output, s->probe, 2 * (size_t)N, PROBE_CAPTURE, error))
        return false;
    for (int c = 0; c < info->n_channels; c++) {
        bl_cable_path *path = &inputs[c].paths[output];
        *path = find_path(s, s->received[c]);
        path->exposure_dbfs = path->level_dbfs - BL_TX_LEVEL_DBFS +
                              (info->tx_gains.max_db - info->tx_gains.db[output]) -
                              (info->gains.db[c] - info->gains.min_db);
    }
    return true;
}
