/*
 * Estimates and removes each antenna's DC offset d, by least squares on the known symbols s. With p
 * the spectrum of a constant, the bins near it hold
 *
 *   y[i][k] = h[k] s[i][k] + d p[k] + noise
 *
 * The offset is the same in every snapshot, where the signal is not, so a joint fit separates the
 * two. An F-test then decides whether to remove it.
 */
#include "waveform/ofdm/demodulator_parts.h"

/* The bins on either side that are fitted. An unwindowed tone has 90% of its power within two. */
enum { DC_REACH = 2 };

/*
 * The share of the offset's energy over one symbol that the fit must be able to separate from the
 * signal. Empirical: with less, the estimate is mostly noise.
 */
static const float min_separable_share = 0.05f;

/*
 * The F-test's threshold. On one antenna with many cells, noise passes it with probability exp(-6),
 * or 0.25%.
 */
static const float min_f_ratio = 6;

/* Returns false if the offset could be noise. */
static bool fit_dc(const bl_demodulator *d, const float *pattern, bl_cf32 *dc)
{
    const bl_format *f = d->format;
    const int centre = (int)lrint(-d->sync.cfo_cycles * f->n_fft) - f->first_bin;
    const int n_branches = n_senders(d); /* orthogonal, so each is fitted alone */
    float weight = 0, residual = 0, n_free = -1;
    for (int bin = BL_MAX(centre - DC_REACH, 0); bin <= centre + DC_REACH && bin < d->n; bin++) {
        const bl_cf32 shape = cell(d, pattern, 0, bin);
        bl_cf32 sum_sent[BL_MAX_SENDERS] = {0};
        float energy[BL_MAX_SENDERS], n_apart = (float)d->n_known;
        for (int b = 0; b < n_branches; b++) {
            energy[b] = 1e-9f;
            for (int s = 0; s < d->n_known; s++) {
                sum_sent[b] += cell(d, d->rotated, s * n_branches + b, bin);
                energy[b] += bl_power(cell(d, d->rotated, s * n_branches + b, bin));
            }
            n_apart -= bl_power(sum_sent[b]) / energy[b];
        }
        weight += bl_power(shape) * n_apart;
        n_free += (float)(d->n_known - n_branches);
        for (int a = 0; a < d->m; a++) {
            bl_cf32 sum = 0, match[BL_MAX_SENDERS] = {0};
            for (int s = 0; s < d->n_known; s++) {
                const bl_cf32 y = cell(d, snapshot(d, s), a, bin);
                sum += y;
                for (int b = 0; b < n_branches; b++)
                    match[b] += y * conjf(cell(d, d->rotated, s * n_branches + b, bin));
                residual += bl_power(y);
            }
            for (int b = 0; b < n_branches; b++) {
                residual -= bl_power(match[b]) / energy[b];
                sum -= match[b] * sum_sent[b] / energy[b];
            }
            dc[a] += conjf(shape) * sum;
        }
    }
    if (!(weight > min_separable_share * d->kernels->dot_rows(pattern, pattern, 2 * d->n)))
        return false;
    float explained = 0;
    for (int a = 0; a < d->m; a++) {
        explained += bl_power(dc[a]) / weight;
        dc[a] /= weight;
    }
    return explained * n_free > min_f_ratio * (residual - explained);
}

void bl_demodulator_remove_dc(bl_demodulator *d)
{
    float *pattern = snapshot(d, d->n_known);
    bl_cf32 dc[BL_MAX_ANTENNAS] = {0};
    bl_spectrum_plane(&d->spectrum, d->ones, pattern);
    d->has_offset = fit_dc(d, pattern, dc);
    for (int a = 0; d->has_offset && a < d->m; a++) {
        float *plane = d->offset + 2 * a * d->n;
        d->kernels->turn(plane, pattern, (float)bl_turns(dc[a]), 0, 1, d->n);
        d->kernels->scale_add(plane, plane, cabsf(dc[a]), NULL, 2 * d->n);
    }
    for (int s = 0; d->has_offset && s < d->n_known; s++)
        bl_demodulator_transform(d, s, 0, snapshot(d, s));
}
