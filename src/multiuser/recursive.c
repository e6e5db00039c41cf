#include "multiuser/recursive.h"

#include "core/numeric.h"
#include "multiuser/linear.h"

#include <string.h>

void bl_recursive_init(bl_recursive *r, bl_arena *arena, const bl_chip_grid *grid,
                       const float *code, double cfo_subcarriers, int n_antennas)
{
    const int n = n_antennas * grid->n_chips, n_fingers = n_antennas * grid->n_fingers;
    const int n_blocked = bl_chip_n_blocked(grid, n_antennas);
    /* The paper's steps, the first as it comes out for its five users. */
    *r = (bl_recursive){
        .n = n,
        .n_fingers = n_fingers,
        .n_blocked = n_blocked,
        .relative_step = 0.03f,
        .path_step = 0.05f,
        .blocking = bl_chip_blocking(arena, grid, code, cfo_subcarriers, 1.0 / 6, n_antennas),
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
}

bl_cf32 bl_recursive_step(bl_recursive *r, const bl_cf32 *x, bl_cf32 carrier, bl_cf32 known,
                          int bits_per_symbol)
{
    bl_adjoint_product(r->blocked, r->blocking, x, r->n_blocked, r->n, 1);
    bl_adjoint_product(r->outputs, r->fingers, x, r->n_fingers, r->n, 1);
    const float power = bl_energy(r->blocked, r->n_blocked);
    r->blocked_power += 0.05f * (power - r->blocked_power);
    /* The fingers' own power keeps a lone user, whose blocked power is only leakage, from being
     * chased. */
    const float scale = fmaxf(r->blocked_power, power / 2) +
                        bl_energy(r->outputs, r->n_fingers) / (float)(r->n * r->n_fingers) + 1e-12f;
    const float step = r->fixed_step ? fminf(r->fixed_step, 1 / scale) : r->relative_step / scale;
    for (int l = 0; l < r->n_fingers; l++) {
        bl_cf32 *u = r->u + l * r->n_blocked;
        r->outputs[l] -= bl_inner(u, r->blocked, r->n_blocked);
        bl_add_scaled(u, r->blocked, step * conjf(r->outputs[l]), r->n_blocked);
        r->outputs[l] *= conjf(carrier);
    }
    const bl_cf32 z =
        bl_inner(r->paths, r->outputs, r->n_fingers) / (bl_energy(r->paths, r->n_fingers) + 1e-12f);
    const bl_cf32 symbol = known != 0 ? known : bl_decide(z, bits_per_symbol);
    for (int l = 0; l < r->n_fingers; l++)
        r->paths[l] += r->path_step * (r->outputs[l] - r->paths[l] * symbol) * conjf(symbol);
    return z;
}

void bl_recursive_weights(bl_recursive *r, bl_cf32 *weights)
{
    bl_product(weights, r->fingers, r->paths, r->n, r->n_fingers, 1);
    bl_product(r->blocked, r->u, r->paths, r->n_blocked, r->n_fingers, 1);
    for (int j = 0; j < r->n_blocked; j++)
        bl_add_scaled(weights, r->blocking + j * r->n, -r->blocked[j], r->n);
}
