/* The recursive GSC receiver. recursive.h has the formulas and their source. */
#include "multiuser/recursive.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/* The paper's mu_u of 1e-5, times the blocked power of its five users. */
static const float canceller_step = 0.03f;

/* The paper's mu_a. */
static const float path_step = 0.05f;

/* Half of one of iterative.c's subranges: the blocking matrix is the same. */
static const double cfo_reach_subcarriers = 1.0 / 6;

/*
 * The step is normalised by the blocked power over 20 symbols, or by half of one symbol's if that
 * is more. Empirical: it keeps the step steady, yet stable when a strong user switches on.
 */
static const float power_rate = 0.05f, max_power_jump = 2;

void bl_recursive_init(bl_recursive *r, bl_arena *arena, const bl_chip_grid *grid,
                       const float *code, double cfo_subcarriers, int n_antennas)
{
    const int n = n_antennas * grid->n_chips, n_fingers = n_antennas * grid->n_fingers;
    const int n_blocked = bl_chip_n_blocked(grid, n_antennas);

    *r = (bl_recursive){.n = n,
                        .n_fingers = n_fingers,
                        .n_blocked = n_blocked,
                        .relative_step = canceller_step,
                        .path_step = path_step,
                        .blocking = bl_chip_blocking(arena, grid, code, cfo_subcarriers,
                                                     cfo_reach_subcarriers, n_antennas),
                        .fingers = BL_NEW(arena, bl_cf32, (size_t)n_fingers * n),
                        .u = BL_NEW(arena, bl_cf32, (size_t)n_fingers * n_blocked),
                        .paths = BL_NEW(arena, bl_cf32, n_fingers),
                        .blocked = BL_NEW(arena, bl_cf32, n_blocked),
                        .outputs = BL_NEW(arena, bl_cf32, n_fingers)};
    if (!arena->failed)
        bl_chip_fingers(grid, code, cfo_subcarriers, n_antennas, r->fingers);
}

void bl_recursive_reset(bl_recursive *r)
{
    memset(r->u, 0, (size_t)r->n_fingers * r->n_blocked * sizeof *r->u);
    memset(r->paths, 0, r->n_fingers * sizeof *r->paths);
    r->blocked_power = 0;
    r->convergence = (bl_convergence){0};
}

bl_cf32 bl_recursive_step(bl_recursive *r, const bl_cf32 *x, bl_cf32 carrier, bl_cf32 known,
                          int bits_per_symbol)
{
    bl_adjoint_product(r->blocked, r->blocking, x, r->n_blocked, r->n, 1);
    bl_adjoint_product(r->outputs, r->fingers, x, r->n_fingers, r->n, 1);
    const float power = bl_energy(r->blocked, r->n_blocked);
    /* Silence would only wear the paths down into denormal numbers. */
    if (!isnormal(power + bl_energy(r->outputs, r->n_fingers)))
        return 0;
    r->blocked_power += power_rate * (power - r->blocked_power);
    /* The fingers' own power keeps a lone user, whose blocked power is only leakage, from being
     * chased. */
    const float scale = fmaxf(r->blocked_power, power / max_power_jump) +
                        bl_energy(r->outputs, r->n_fingers) / (float)(r->n * r->n_fingers) + 1e-12f;
    const float step = r->fixed_step ? fminf(r->fixed_step, 1 / scale) : r->relative_step / scale;
    for (int l = 0; l < r->n_fingers; l++) {
        r->outputs[l] -= bl_inner(r->u + l * r->n_blocked, r->blocked, r->n_blocked);
        r->outputs[l] *= conjf(carrier);
    }
    const bl_cf32 z =
        bl_inner(r->paths, r->outputs, r->n_fingers) / (bl_energy(r->paths, r->n_fingers) + 1e-12f);
    const bl_cf32 symbol = known != 0 ? known : bl_decide(z, bits_per_symbol);
    if (known != 0)
        bl_convergence_update(&r->convergence, z, known);
    /* The paper's cancellers minimise the whole output, so in time they use what leaks through the
     * blocking matrix to cancel the user. Where its symbols are sure, they are taken out first. */
    const bool spare_user = r->convergence.converged && !r->fixed_step;
    for (int l = 0; l < r->n_fingers; l++) {
        const bl_cf32 miss = r->outputs[l] - r->paths[l] * symbol;
        bl_add_scaled(r->u + l * r->n_blocked, r->blocked,
                      step * conjf((spare_user ? miss : r->outputs[l]) * carrier), r->n_blocked);
        r->paths[l] += r->path_step * miss * conjf(symbol);
    }
    return z;
}

void bl_recursive_weights(bl_recursive *r, bl_cf32 *weights)
{
    bl_product(weights, r->fingers, r->paths, r->n, r->n_fingers, 1);
    bl_product(r->blocked, r->u, r->paths, r->n_blocked, r->n_fingers, 1);
    for (int j = 0; j < r->n_blocked; j++)
        bl_add_scaled(weights, r->blocking + j * r->n, -r->blocked[j], r->n);
}
