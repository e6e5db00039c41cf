/* Matched filter, decorrelator, MMSE and Bootstrap. despread.h has the formulas and source. */
#include "multiuser/despread.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "kernels/kernels.h"

#include <string.h>

/*
 * The squared mean of |z| is 2 / pi = 0.64 of its power for Gaussian noise, and 1 for clean data.
 * The threshold lies just above the first. Averages over 256 symbols hold the ratio's scatter to
 * about 0.02.
 */
static const float data_threshold = 0.7f, moment_rate = 1.0f / 256;

/*
 * Amplitudes are averaged over 50 symbols. Empirical: quick enough to follow a user who switches
 * on, before a step that is too large for it does harm.
 */
static const float amplitude_rate = 0.02f;

/*
 * An output 34 dB below the strongest is taken for a silent user's leakage, and its sign counts
 * less. Empirical: lower serves weaker users, with more gradient noise.
 */
static const float leakage_ratio = 0.02f;

/* Users up to 6 dB above the weakest take the full step. Empirical: speed against stability. */
static const float step_headroom = 2;

void bl_despreader_init(bl_despreader *d, bl_arena *arena, int n_antennas, int n_chips, int n_users)
{
    const int size = n_antennas * n_chips * n_users, square = n_users * n_users;
    *d = (bl_despreader){
        .n_antennas = n_antennas,
        .n_chips = n_chips,
        .n_users = n_users,
        .signatures = BL_NEW(arena, bl_cf32, size),
        .bank = BL_NEW(arena, bl_cf32, size),
        .coupling = BL_NEW(arena, bl_cf32, square),
        .matrices = {BL_NEW(arena, bl_cf32, square), BL_NEW(arena, bl_cf32, square)},
        .mix = BL_NEW(arena, bl_cf32, 2 * n_users)};
}

static int length_of(const bl_despreader *d)
{
    return d->n_antennas * d->n_chips;
}

/* Antennas are combined by maximal ratio, and then each chip counts the same. */
void bl_despreader_prepare(bl_despreader *d)
{
    const int n = length_of(d), k = d->n_users;
    for (int user = 0; user < k; user++) {
        const bl_cf32 *h = d->signatures + user * n;
        for (int chip = 0; chip < d->n_chips; chip++) {
            float power = 1e-30f;
            for (int at = chip; at < n; at += d->n_chips)
                power += bl_power(h[at]);
            for (int at = chip; at < n; at += d->n_chips)
                d->bank[user * n + at] = h[at] / sqrtf(power * (float)d->n_chips);
        }
    }
    bl_adjoint_product(d->coupling, d->bank, d->signatures, k, n, k);
    /* The amplitudes drop out of a decorrelator, and would only spoil its condition. */
    for (int user = 0; user < k; user++)
        bl_scale(d->coupling + user * k, 1 / (crealf(d->coupling[user * (k + 1)]) + 1e-20f), k);
}

void bl_despreader_matched(const bl_despreader *d, int user, bl_chip_weights chip_weights,
                           bl_cf32 *weights)
{
    const bl_cf32 *vectors = chip_weights == BL_CHIPS_EQUAL_GAIN ? d->bank : d->signatures;
    memcpy(weights, vectors + user * length_of(d), length_of(d) * sizeof *weights);
}

/* With P the coupling, P (P^H P)^-1 holds the conjugated rows of P^-1, even if P is singular. */
static void factor_coupling(bl_despreader *d)
{
    const int k = d->n_users;
    bl_adjoint_product(d->matrices[0], d->coupling, d->coupling, k, k, k);
    bl_factor(d->matrices[1], d->matrices[0], 0, k);
}

static void solve_for(bl_despreader *d, int user, bl_cf32 *out)
{
    memset(out, 0, d->n_users * sizeof *out);
    out[user] = 1;
    bl_solve(d->matrices[1], out, d->n_users, 1);
}

static void inverse_row(bl_despreader *d, int user)
{
    solve_for(d, user, d->mix + d->n_users);
    bl_product(d->mix, d->coupling, d->mix + d->n_users, d->n_users, d->n_users, 1);
}

void bl_despreader_decorrelate(bl_despreader *d, int user, bl_cf32 *weights)
{
    factor_coupling(d);
    inverse_row(d, user);
    bl_product(weights, d->bank, d->mix, length_of(d), d->n_users, 1);
}

void bl_despreader_mmse(bl_despreader *d, int user, float noise, bl_cf32 *weights)
{
    const int k = d->n_users;
    bl_adjoint_product(d->matrices[0], d->signatures, d->signatures, k, length_of(d), k);
    bl_factor(d->matrices[1], d->matrices[0], noise, k);
    solve_for(d, user, d->mix);
    bl_product(weights, d->signatures, d->mix, length_of(d), k, 1);
}

void bl_bootstrap_init(bl_bootstrap *b, bl_arena *arena, int n)
{
    const int n_row = bl_row_length(n);
    *b = (bl_bootstrap){.n = n,
                        .n_row = n_row,
                        .w = BL_NEW(arena, float, (size_t)n *n_row),
                        .amplitudes = BL_NEW(arena, float, n),
                        .means = BL_NEW(arena, float, n),
                        .powers = BL_NEW(arena, float, n),
                        .x = BL_NEW(arena, float, n_row),
                        .signs = BL_NEW(arena, float, n_row)};
}

void bl_bootstrap_reset(bl_bootstrap *b)
{
    memset(b->w, 0, (size_t)b->n * b->n_row * sizeof *b->w);
    memset(b->amplitudes, 0, b->n * sizeof *b->amplitudes);
    memset(b->means, 0, b->n * sizeof *b->means);
    memset(b->powers, 0, b->n * sizeof *b->powers);
}

void bl_bootstrap_preset(bl_bootstrap *b, bl_despreader *d)
{
    bl_bootstrap_reset(b);
    factor_coupling(d);
    for (int k = 0; k < d->n_users; k++) {
        float *re = b->w + 2 * k * b->n_row, *im = re + b->n_row;
        inverse_row(d, k);
        for (int j = 0; j < d->n_users; j++) {
            const bl_cf32 w =
                j == k ? 0 : -conjf(d->mix[j]) * d->mix[k] / (bl_power(d->mix[k]) + 1e-12f);
            re[2 * j] = im[2 * j + 1] = crealf(w);
            im[2 * j] = cimagf(w);
            re[2 * j + 1] = -cimagf(w);
        }
    }
}

/*
 * Many a W decorrelates noise, and it would drift among them until the users came back in each
 * other's rows. So only outputs that carry data are decorrelated.
 */
static bool carries_data(bl_bootstrap *b, int k, float z)
{
    const float size = fabsf(z) + 1e-12f, rate = b->powers[k] > 0 ? moment_rate : 1;
    b->means[k] += rate * (size - b->means[k]);
    b->powers[k] += rate * (size * size - b->powers[k]);
    return b->means[k] * b->means[k] > data_threshold * b->powers[k];
}

void bl_bootstrap_step(bl_bootstrap *b, const float *x, float step, float *z)
{
    const bl_kernels *kernels = bl_kernels_get();

    float least = 1e-12f;
    memcpy(b->x, x, b->n * sizeof *x);
    for (int k = 0; k < b->n; k++) {
        z[k] = x[k] - kernels->dot_rows(b->w + k * b->n_row, b->x, b->n_row);
        b->amplitudes[k] +=
            (b->amplitudes[k] > 0 ? amplitude_rate : 1) * (fabsf(x[k]) + 1e-20f - b->amplitudes[k]);
        least = fmaxf(least, leakage_ratio * b->amplitudes[k]);
    }
    /* W[k][j] acts on x[j], so its step is divided by that amplitude. */
    float weakest = INFINITY;
    for (int j = 0; j < b->n; j++) {
        b->signs[j] = 0;
        if (!carries_data(b, j, z[j]))
            continue;
        b->signs[j] = z[j] / (fmaxf(fabsf(z[j]), least) * fmaxf(b->amplitudes[j], least));
        weakest = BL_MIN(weakest, BL_MAX(b->means[j], least));
    }
    for (int k = 0; k < b->n; k++) {
        float *row = b->w + k * b->n_row;
        /* A strong user's own symbols are gradient noise in its row, so it steps less.
         */
        const float share = BL_MIN(step_headroom * weakest / b->means[k], 1);
        kernels->scale_add(row, b->signs, share * step * z[k], row, b->n_row);
        row[k] = 0;
    }
}
