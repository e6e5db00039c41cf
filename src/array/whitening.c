/* Fits the prediction-error filter by the covariance method. whitening.h has the formula. */
#include "array/whitening.h"

#include "core/numeric.h"
#include "kernels/kernels.h"

const char *const bl_whitening_names[] = {"auto", "off", NULL};

enum { N = BL_WHITENING_SAMPLES, HISTORY = BL_WHITENING_HISTORY, STRIDE = BL_WHITENING_STRIDE };
enum { MAX_SIZE = BL_MAX_PREDICTORS + BL_MAX_ANTENNAS };

/* The filter's own rounding lies about here, so deeper structure is not worth fitting. */
static const double loading = 1e-9, min_power = 1e-24;

/* What each further tap must gain beyond Akaike's criterion, in nepers. Empirical: taps cost time,
 * and room in the cyclic prefix. */
static const double tap_cost = 0.12;

/* Empirical: less is not worth a second look. The range is where a covariance in floats gives out.
 */
static const float min_temporal_gain_db = 3, max_plain_range_db = 40;

void bl_whitening_fitter_init(bl_whitening_fitter *x, bl_arena *arena, int m, int max_order)
{
    *x = (bl_whitening_fitter){.m = m,
                               .max_order =
                                   BL_MIN(BL_MIN(max_order, BL_MAX_PREDICTORS / m), HISTORY),
                               .samples = BL_NEW(arena, double, 2 * m * STRIDE),
                               .gram = BL_NEW(arena, bl_cf64, MAX_SIZE * MAX_SIZE)};
}

static const double *row_of(const bl_whitening_fitter *x, int antenna)
{
    return x->samples + 2 * antenna * STRIDE + HISTORY;
}

static bl_cf64 sample(const bl_whitening_fitter *x, int antenna, int i)
{
    return CMPLX(row_of(x, antenna)[i], row_of(x, antenna)[STRIDE + i]);
}

/* The present comes last, so that one factor holds the predictors of every order. */
static int place(const bl_whitening_fitter *x, int lag, int antenna)
{
    return (lag ? lag - 1 : x->max_order) * x->m + antenna;
}

/* Entries on a diagonal differ only by one product at each end of the window. */
static void sum_products(bl_whitening_fitter *x)
{
    const bl_kernels *kernels = bl_kernels_get();
    const int m = x->m, size = (x->max_order + 1) * m;
    for (int a = 0; a < m; a++) {
        for (int b = 0; b < m; b++) {
            for (int apart = b > a; apart <= x->max_order; apart++) {
                bl_cf64 sum = kernels->dot_precisely(row_of(x, a), row_of(x, b) - apart, STRIDE, N);
                for (int i = 0, j = apart; j <= x->max_order; i++, j++) {
                    if (i)
                        sum += sample(x, a, -i) * conj(sample(x, b, -j)) -
                               sample(x, a, N - i) * conj(sample(x, b, N - j));
                    x->gram[place(x, i, a) * size + place(x, j, b)] = sum / N;
                    x->gram[place(x, j, b) * size + place(x, i, a)] = conj(sum) / N;
                }
            }
        }
    }
}

/* Factors the error's covariance at this order, and returns the logarithm of its determinant. */
static double factor_error(const bl_whitening_fitter *x, int order, double floor, bl_cf64 *error)
{
    const int m = x->m, size = (x->max_order + 1) * m;
    const bl_cf64 *present = x->gram + x->max_order * m * size;
    for (int a = 0; a < m; a++) {
        for (int b = 0; b <= a; b++) {
            error[a * m + b] = 0;
            for (int k = order * m; k <= x->max_order * m + b; k++)
                error[a * m + b] += present[a * size + k] * conj(present[b * size + k]);
        }
    }
    bl_precise_factor(error, m, floor);
    double log_determinant = 0;
    for (int a = 0; a < m; a++)
        log_determinant += 2 * log(creal(error[a * (m + 1)]));
    return log_determinant;
}

static void make_taps(const bl_whitening_fitter *x, int order, const bl_cf64 *error,
                      bl_whitening *filter)
{
    const int m = x->m, size = (x->max_order + 1) * m;
    bl_cf64 predictors[BL_MAX_ANTENNAS][BL_MAX_PREDICTORS];
    for (int a = 0; a < m; a++) {
        for (int k = 0; k < order * m; k++)
            predictors[a][k] = conj(x->gram[place(x, 0, a) * size + k]);
        bl_precise_backward(x->gram, size, predictors[a], order * m);
    }
    for (int input = 0; input < (order + 1) * m; input++) {
        bl_cf64 column[BL_MAX_ANTENNAS];
        for (int a = 0; a < m; a++)
            column[a] = input < m ? a == input : -conj(predictors[a][input - m]);
        bl_precise_forward(error, m, column, m);
        for (int a = 0; a < m; a++)
            filter->taps[input * m + a] = (bl_cf32)column[a];
    }
    filter->n_taps = order + 1;
}

void bl_whitening_fit(bl_whitening_fitter *x, const float *planes, bl_whitening *filter)
{
    const int m = x->m, size = (x->max_order + 1) * m;
    for (int i = 0; i < 2 * m * STRIDE; i++)
        x->samples[i] = planes[i];
    sum_products(x);
    double strongest = 0;
    for (int i = 0; i < size; i++)
        strongest = fmax(strongest, creal(x->gram[i * (size + 1)]));
    filter->m = m;
    filter->n_taps = 0;
    if (!(strongest > min_power))
        return;
    const double floor = loading * strongest;
    for (int i = 0; i < size; i++)
        x->gram[i * (size + 1)] += floor;
    bl_precise_factor(x->gram, size, floor);

    bl_cf64 error[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    const double without_past = factor_error(x, 0, floor, error);
    double least_cost = without_past;
    int best = 0;
    for (int order = 1; order <= x->max_order; order++) {
        const double cost =
            factor_error(x, order, floor, error) + order * (2.0 * m * m / N + tap_cost);
        best = cost < least_cost ? order : best;
        least_cost = fmin(cost, least_cost);
    }
    filter->temporal_gain_db =
        (float)bl_to_db(exp(without_past - factor_error(x, best, floor, error)));
    filter->range_db = 0;
    for (int a = 0; a < m; a++) {
        const double weakest = pow(creal(error[a * (m + 1)]), 2);
        if (weakest > 10 * floor) /* else the antenna is dead, or a copy */
            filter->range_db = fmaxf(filter->range_db, (float)bl_to_db(strongest / weakest));
    }
    make_taps(x, best, error, filter);
}

bool bl_whitening_pays(const bl_whitening *filter)
{
    return filter->n_taps && (filter->temporal_gain_db > min_temporal_gain_db ||
                              filter->range_db > max_plain_range_db);
}

bool bl_whitening_response(const bl_whitening *filter, double cycles, bl_cf64 *response,
                           bl_cf64 *inverse)
{
    const int m = filter->m;
    const bl_cf64 step = cexp(-2 * BL_PI * I * cycles);
    bl_cf64 copy[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS];
    for (int out = 0; out < m; out++) {
        for (int in = 0; in < m; in++) {
            bl_cf64 sum = 0;
            for (int lag = filter->n_taps - 1; lag >= 0; lag--)
                sum = sum * step + filter->taps[(lag * m + in) * m + out];
            response[out * m + in] = copy[out * m + in] = sum;
        }
    }
    return bl_precise_invert(inverse, copy, m);
}
