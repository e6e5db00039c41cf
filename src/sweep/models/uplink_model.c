/* The MC-CDMA uplink in the time domain; see uplink_model.h. */
#include "sweep/models/uplink_model.h"

#include "channel/interferer.h"
#include "dsp/linalg.h"
#include "modem/modem.h"
#include "multiuser/codes.h"

#include <string.h>

void bl_uplink_model_init(bl_uplink_model *m, bl_arena *arena, const bl_point *point)
{
    const bl_cdma_profile cdma = bl_profile_resolve(&point->profile).cdma;
    const int n = cdma.n_chips, n_users = 1 + point->n_other_users, size = n * n_users;
    *m = (bl_uplink_model){.point = point,
                           .n_chips = n,
                           .n_users = n_users,
                           .noise = bl_from_db(-point->channel.snr_db),
                           .cfo_subcarriers = BL_NEW(arena, double, n_users),
                           .codes = BL_NEW(arena, float, size),
                           .sent = BL_NEW(arena, bl_cf32, size),
                           .arrived = BL_NEW(arena, bl_cf32, size),
                           .signatures = BL_NEW(arena, bl_cf32, size),
                           .forward = bl_fft_plan(arena, n, BL_FFT_FORWARD),
                           .time = BL_NEW(arena, bl_cf32, n),
                           .bins = BL_NEW(arena, bl_cf32, n),
                           .system = BL_NEW(arena, double _Complex, (size_t)(n + 1) * n),
                           .carriers = BL_NEW(arena, double _Complex, n_users),
                           .turns = BL_NEW(arena, double _Complex, n_users)};
    bl_fft *inverse = bl_fft_plan(arena, n, BL_FFT_INVERSE);
    for (int user = 0; !arena->failed && user < n_users; user++) {
        bl_code_make(cdma.code, n, user, m->codes + user * n);
        for (int chip = 0; chip < n; chip++)
            m->bins[chip] = m->codes[user * n + chip] / sqrtf((float)n);
        bl_fft_run(inverse, m->bins, m->time);
        memcpy(m->sent + user * n, m->time, n * sizeof *m->time);
    }
}

void bl_uplink_model_draw_offsets(bl_uplink_model *m, bl_random random)
{
    const bl_point *p = m->point;
    for (int user = 0; user < m->n_users; user++) {
        const double share = bl_random_uniform(&random, -1, 1);
        m->cfo_subcarriers[user] = user ? share * p->others_cfo_spread_subcarriers
                                        : p->cfo_subcarriers + share * p->cfo_spread_subcarriers;
        m->turns[user] = cexp(2 * BL_PI * I * m->cfo_subcarriers[user]);
        m->carriers[user] = 1;
    }
}

/* The unitary FFT of m->time. */
static void transform(bl_uplink_model *m, bl_cf32 *out)
{
    const float gain = 1 / sqrtf((float)m->n_chips);
    bl_fft_run(m->forward, m->time, m->bins);
    for (int chip = 0; chip < m->n_chips; chip++)
        out[chip] = gain * m->bins[chip];
}

void bl_uplink_model_draw_paths(bl_uplink_model *m, bl_random random)
{
    const bl_numbers *delays = &m->point->delays_samples;
    const int n = m->n_chips;
    for (int user = 0; user < m->n_users; user++) {
        const float amplitude = user ? (float)sqrt(bl_from_db(m->point->others_db)) : 1;
        memset(m->time, 0, n * sizeof *m->time);
        for (int path = 0; path < BL_MAX(delays->count, 1); path++) {
            const bl_cf32 gain = amplitude * bl_random_gaussian(&random);
            const int delay = delays->count ? (int)delays->values[path] : 0;
            /* What comes before the window is the prefix. */
            for (int i = 0; i < n; i++)
                m->time[i] += gain * m->sent[user * n + bl_wrap(i - delay, n)];
        }
        for (int i = 0; i < n; i++)
            m->time[i] *= bl_phasor(m->cfo_subcarriers[user] * i / n);
        memcpy(m->arrived + user * n, m->time, n * sizeof *m->time);
        transform(m, m->signatures + user * n);
    }
}

float bl_uplink_model_next(bl_uplink_model *m, bl_random *random, bl_cf32 *x)
{
    const int n = m->n_chips;
    float symbol = 0;
    memset(m->time, 0, n * sizeof *m->time);
    bl_add_noise(random, (float)sqrt(m->noise), m->time, n);
    for (int user = m->n_users - 1; user >= 0; user--) {
        symbol = bl_random_bits(random) & 1 ? 1 : -1;
        bl_add_scaled(m->time, m->arrived + user * n, symbol * (bl_cf32)m->carriers[user], n);
        m->carriers[user] *= m->turns[user];
    }
    transform(m, x);
    return symbol;
}

double bl_uplink_model_sinr(const bl_uplink_model *m, const bl_cf32 *weights)
{
    const int n = m->n_chips;
    double unwanted = m->noise * bl_energy(weights, n);
    for (int user = 1; user < m->n_users; user++)
        unwanted += bl_power(bl_inner(weights, m->signatures + user * n, n));
    return unwanted > 0 ? bl_power(bl_inner(weights, m->signatures, n)) / unwanted : 0;
}

/* h^H R^-1 h, by elimination on the upper triangle of [R h], in double precision. */
double bl_uplink_model_ideal_sinr(bl_uplink_model *m)
{
    const int n = m->n_chips, width = n + 1;
    double _Complex *a = m->system;
    for (int i = 0; i < n; i++) {
        for (int j = i; j < n; j++) {
            double _Complex sum = i == j ? m->noise : 0;
            for (const bl_cf32 *h = m->signatures + n; h < m->signatures + m->n_users * n; h += n)
                sum += h[i] * conj(h[j]);
            a[i * width + j] = sum;
        }
        a[i * width + n] = m->signatures[i];
    }
    double sinr = 0;
    for (int k = 0; k < n; k++) {
        const double _Complex *row = a + k * width;
        sinr += creal(row[n] * conj(row[n])) / creal(row[k]);
        for (int i = k + 1; i < n; i++) {
            const double _Complex factor = conj(row[i]) / creal(row[k]);
            for (int j = i; j < width; j++)
                a[i * width + j] -= factor * row[j];
        }
    }
    return sinr;
}
