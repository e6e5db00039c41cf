/* Estimates and confidence intervals; see tally.h. */
#include "sweep/tally.h"

#include "core/numeric.h"

static const double z = 1.959964; /* the normal distribution's 97.5% point */

static void merge(bl_ratio *sum, const bl_ratio *r)
{
    *sum = (bl_ratio){sum->n + r->n,   sum->x + r->x,   sum->y + r->y,
                      sum->xx + r->xx, sum->xy + r->xy, sum->yy + r->yy};
}

void bl_ratio_add(bl_ratio *ratio, double x, double y)
{
    merge(ratio, &(bl_ratio){1, x, y, x * x, x * y, y * y});
}

void bl_tally_merge(bl_tally *sum, const bl_tally *part)
{
    sum->n_trials += part->n_trials;
    sum->n_errors += part->n_errors;
    merge(&sum->bits, &part->bits);
    merge(&sum->sinr, &part->sinr);
    merge(&sum->ideal_sinr, &part->ideal_sinr);
    merge(&sum->gap_db, &part->gap_db);
    for (int i = 0; i < BL_N_TRACKING; i++)
        merge(&sum->tracking[i], &part->tracking[i]);
    for (int i = 0; i < BL_N_FOUND; i++)
        merge(&sum->subspace[i], &part->subspace[i]);
    for (int i = 0; i < BL_N_SHARING; i++)
        merge(&sum->sharing[i], &part->sharing[i]);
    for (int i = 0; i < BL_N_LEARNING; i++)
        merge(&sum->learning[i], &part->learning[i]);
}

bl_estimate bl_estimate_share(double n_events, double n)
{
    const double centre = (n_events + z * z / 2) / (n + z * z);
    const double half = z * sqrt(n_events * (n - n_events) / n + z * z / 4) / (n + z * z);
    return (bl_estimate){n_events / n, n_events > 0 ? centre - half : 0,
                         n_events < n ? centre + half : 1};
}

bl_estimate bl_estimate_ratio(const bl_ratio *r)
{
    const double value = r->n > 0 ? r->x / r->y : NAN;
    if (r->n < 2 || !isfinite(value))
        return (bl_estimate){value, NAN, NAN};
    /* The delta method, taken on the logarithm so that the interval stays positive. */
    const double scatter = BL_MAX(r->xx - 2 * value * r->xy + value * value * r->yy, 0);
    const double factor = r->x > 0 ? exp(z * sqrt(scatter * r->n / (r->n - 1)) / r->x) : 1;
    return (bl_estimate){value, value / factor, value * factor};
}
