/* The search for the maximum-likelihood DoAs. See doa_ml.h. */
#include "array/doa_ml.h"

#include "core/numeric.h"

#include <string.h>

/*
 * A further path must explain this share, and lie this far from the others. Empirical: angle spread
 * and noise alone offer less.
 */
static const double min_share = 0.1, min_apart_deg = 2;

/*
 * A steering vector with less than this share outside the fixed paths is rounding, and adds
 * nothing.
 */
static const double min_new_share = 1e-5;

/* For each squared degree. It only breaks ties: at 90 degrees it is under 1e-4. */
static const double broadside_bias = 1e-8;

/* Of alternating projection. Empirical: more settle close paths better, and each costs a search. */
enum { N_ROUNDS = 4 };

enum { MAX = BL_MAX_ANTENNAS };

/* The paths that are fixed while another is sought, orthonormal under `denominator`. */
typedef struct {
    int count;
    double _Complex vectors[BL_MAX_CONSTRAINTS][MAX], duals[BL_MAX_CONSTRAINTS][MAX];
    double degrees[BL_MAX_CONSTRAINTS], share;
} basis;

void bl_doa_ml_init(bl_doa_ml *f, bl_arena *arena, const bl_geometry *geometry)
{
    const int n = geometry->n_elements, reach = (int)bl_geometry_reach_deg(geometry);
    *f = (bl_doa_ml){.geometry = geometry,
                     .n = n,
                     .first_deg = -reach - 1,
                     .n_angles = 2 * reach + 3,
                     .numerator = BL_NEW(arena, double _Complex, (size_t)n *n),
                     .denominator = BL_NEW(arena, double _Complex, (size_t)n *n)};
    f->steerings = BL_NEW(arena, double _Complex, f->n_angles *n);
    for (int i = 0; f->steerings && i < f->n_angles; i++)
        bl_geometry_steer(geometry, f->first_deg + i, f->steerings + i * n);
}

void bl_doa_ml_clear(bl_doa_ml *f)
{
    memset(f->numerator, 0, (size_t)f->n * f->n * sizeof *f->numerator);
    memset(f->denominator, 0, (size_t)f->n * f->n * sizeof *f->denominator);
}

/* Returns v^H matrix v, and leaves matrix v in `product`. */
static double quadratic_form(const double _Complex *matrix, const double _Complex *v, int n,
                             double _Complex *product)
{
    double sum = 0;
    for (int i = 0; i < n; i++) {
        product[i] = 0;
        for (int j = 0; j < n; j++)
            product[i] += matrix[i * n + j] * v[j];
        sum += creal(conj(v[i]) * product[i]);
    }
    return sum;
}

/* The share that a steering vector adds to the basis. Leaves its new part in the basis's next
 * place. */
static double added_share(const bl_doa_ml *f, basis *b, const double _Complex *steering)
{
    const int n = f->n;
    double _Complex *v = b->vectors[b->count], *dual = b->duals[b->count], unused[MAX];
    double taken = 0;
    memcpy(v, steering, n * sizeof *v);
    for (int k = 0; k < b->count; k++) {
        double _Complex along = 0;
        for (int i = 0; i < n; i++)
            along += conj(b->duals[k][i]) * steering[i];
        for (int i = 0; i < n; i++)
            v[i] -= along * b->vectors[k][i];
        taken += creal(along * conj(along));
    }
    const double length = quadratic_form(f->denominator, v, n, dual);
    const double scale = length > min_new_share * taken + 1e-30 ? 1 / sqrt(length) : 0;
    for (int i = 0; i < n; i++) {
        v[i] *= scale;
        dual[i] *= scale;
    }
    return quadratic_form(f->numerator, v, n, unused);
}

static void fix_path(const bl_doa_ml *f, basis *b, double degrees)
{
    double _Complex steering[MAX];
    bl_geometry_steer(f->geometry, degrees, steering);
    b->share += added_share(f, b, steering);
    b->degrees[b->count++] = degrees;
}

static double best_addition(const bl_doa_ml *f, basis *b)
{
    double shares[2 * 180 + 3] = {0};
    int best = 1;
    for (int i = 0; i < f->n_angles; i++)
        shares[i] = added_share(f, b, f->steerings + i * f->n);
    double most = -1;
    for (int i = 1; i < f->n_angles - 1; i++) {
        bool apart = true;
        for (int k = 0; k < b->count; k++)
            apart &= fabs(f->first_deg + i - b->degrees[k]) >= min_apart_deg;
        /* Of two bearings that look alike, the one nearer broadside is the likelier. */
        const double share = shares[i] * (1 - broadside_bias * pow(f->first_deg + i, 2));
        if (apart && share > most) {
            most = share;
            best = i;
        }
    }
    const double bend = shares[best - 1] - 2 * shares[best] + shares[best + 1];
    const double shift = bend < 0 ? (shares[best - 1] - shares[best + 1]) / (2 * bend) : 0;
    return f->first_deg + best + BL_CLAMP(shift, -0.5, 0.5);
}

/* Paths within a beamwidth pull at each other, so each is sought again with the others fixed. */
static bl_bearings find_paths(const bl_doa_ml *f, int n_paths)
{

    bl_bearings found = {0};
    for (int step = 0; step < (n_paths > 1 ? N_ROUNDS : 1) * n_paths; step++) {
        const int path = step % n_paths;
        basis b = {0};
        for (int k = 0; k < found.count; k++)
            if (k != path)
                fix_path(f, &b, found.degrees[k]);
        found.degrees[path] = best_addition(f, &b);
        found.count = BL_MAX(found.count, path + 1);
        fix_path(f, &b, found.degrees[path]);
        found.confidence = isfinite(b.share) ? BL_CLAMP(b.share, 0, 1) : 0;
    }
    return found;
}

bl_bearings bl_doa_ml_find(const bl_doa_ml *f, int max_paths)
{
    bl_bearings found = find_paths(f, 1);
    while (found.count < max_paths) {
        const bl_bearings more = find_paths(f, found.count + 1);
        if (!(more.confidence > found.confidence + min_share))
            break;
        found = more;
    }
    return found;
}
