/* A frame's channel estimate as a frequency response and as a power delay profile. */
#include "output/status.h"

#include "core/numeric.h"

enum { MAX_SHOWN_BINS = 128, N_DELAYS = 256, N_BEFORE = N_DELAYS / 8, N_AFTER = N_DELAYS / 4 };
static const double impulse_floor_db = -60;

static void add_response(json_t *status, const bl_status_detail *d)
{
    const int step = bl_ceil_div(d->n_bins, MAX_SHOWN_BINS);
    json_t *subcarriers = json_array(), *antennas = json_array();
    for (int k = 0; k < d->n_bins; k += step)
        json_array_append_new(subcarriers, json_integer(d->subcarriers[k]));
    for (int a = 0; a < d->n_antennas; a++) {
        json_t *gains = json_array();
        for (int k = 0; k < d->n_bins; k += step)
            json_array_append_new(gains, bl_json_number(bl_to_db(bl_power(d->channel[k][a])), 1));
        json_array_append_new(antennas, gains);
    }
    json_object_update_new(status, json_pack("{s:o, s:o}", "channel_subcarriers", subcarriers,
                                             "channel_db", antennas));
}

/* p(t) = sum over antennas of |sum_k w_k H_k exp(j 2 pi k t)|^2, for one period of t. The Hann
 * window w keeps the sidelobes 31 dB down. Holes in the band, as at DC, would raise them, so H is
 * interpolated across those. */
static void delay_profile(const bl_status_detail *d, int step, double *powers)
{
    const int first = d->subcarriers[0], n = (d->subcarriers[d->n_bins - 1] - first) / step + 1;
    double _Complex turns[N_DELAYS];
    for (int t = 0; t < N_DELAYS; t++)
        turns[t] = bl_phasor((double)t / N_DELAYS);
    for (int a = 0; a < d->n_antennas; a++) {
        double _Complex taps[N_DELAYS] = {0};
        for (int i = 0, k = 0; i < n; i++) {
            const int at = first + i * step;
            while (d->subcarriers[k + 1] < at)
                k++;
            const double share =
                (double)(at - d->subcarriers[k]) / (d->subcarriers[k + 1] - d->subcarriers[k]);
            const double _Complex h =
                ((1 - share) * d->channel[k][a] + share * d->channel[k + 1][a]) *
                (1 - creal(bl_phasor((i + 1.0) / (n + 1))));
            for (int t = 0; t < N_DELAYS; t++)
                taps[t] += h * turns[i * t % N_DELAYS];
        }
        for (int t = 0; t < N_DELAYS; t++)
            powers[t] += bl_power((bl_cf32)taps[t]);
    }
}

void bl_status_add_channel(json_t *status, const bl_status_detail *d, double subcarrier_hz)
{
    if (!d->has_channel || d->n_bins < 2)
        return;
    add_response(status, d);
    int step = BL_MAX_FFT, peak = 0;
    for (int k = 1; k < d->n_bins; k++)
        step = BL_MIN(step, d->subcarriers[k] - d->subcarriers[k - 1]);
    if (step < 1 || !(subcarrier_hz > 0))
        return;
    double powers[N_DELAYS] = {0};
    delay_profile(d, step, powers);
    for (int t = 0; t < N_DELAYS; t++)
        peak = powers[t] > powers[peak] ? t : peak;
    if (!(powers[peak] > 0))
        return;
    json_t *delays = json_array(), *levels = json_array();
    for (int t = -N_BEFORE; t <= N_AFTER; t++) {
        const double level_db = bl_to_db(powers[(peak + t + N_DELAYS) % N_DELAYS] / powers[peak]);
        json_array_append_new(delays,
                              bl_json_number(1e6 * t / (N_DELAYS * step * subcarrier_hz), 4));
        json_array_append_new(levels, bl_json_number(fmax(level_db, impulse_floor_db), 1));
    }
    json_object_update_new(
        status, json_pack("{s:o, s:o}", "impulse_delays_us", delays, "impulse_db", levels));
}
