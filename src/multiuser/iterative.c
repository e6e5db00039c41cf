/* The iterative maximum-SINR receiver. iterative.h has the steps and their source. */
#include "multiuser/iterative.h"

#include "core/numeric.h"

#include <string.h>

/* Three subranges cover the paper's range of half a subcarrier either way. */
static const double subrange_subcarriers = 1.0 / 3;

/*
 * The CFO is sought this far from a subrange's centre, in its widths. That is a half, and an
 * empirical overlap, so that a CFO on a border is found from either side.
 */
static const double subrange_reach = 0.6;

/*
 * The passes end when the channel estimate changes by less than -30 dB. Empirical: an error of that
 * size costs next to no SINR, and each pass costs a factorisation.
 */
static const float converged_change = 1e-3f;

/*
 * Diagonal loading, against the mean power of a chip. Empirical: -60 dB keeps the solve sound in
 * single precision, and leaves nulls nearly that deep.
 */
static const float relative_loading = 1e-6f;

/*
 * At a high SNR, the residual is mostly the user's own drift. Weighting by its inverse would bend
 * the channel estimate, so whatever lies 20 dB below the user counts as white. Empirical.
 */
static const float mismatch_loading = 1e-2f;

/*
 * Weights from K snapshots in n dimensions keep about 1 - n / K of the best SINR: a loss of 1.8 dB
 * at K = 3 n. With fewer, every pass flattens the noise eigenvalues, and not just the last. The
 * point is empirical, since that costs an eigendecomposition.
 */
enum { MIN_SNAPSHOTS_PER_DIMENSION = 3 };

static double subrange_centre(int subrange)
{
    return (subrange == 2 ? -1 : subrange) * subrange_subcarriers;
}

static double subrange_width(const bl_iterative_config *c)
{
    return c->one_part ? 1 : subrange_subcarriers;
}

void bl_iterative_init(bl_iterative *r, bl_arena *arena, const bl_iterative_config *c)
{
    const int n = c->n_antennas * c->grid->n_chips, n_fingers = c->n_antennas * c->grid->n_fingers;
    const size_t square = (size_t)n * n,
                 partial = c->n_users ? (size_t)(c->n_users + n_fingers) * n : 0;
    *r = (bl_iterative){.config = *c,
                        .n = n,
                        .n_fingers = n_fingers,
                        .n_blocked = bl_chip_n_blocked(c->grid, c->n_antennas),
                        .n_subranges = c->wide && !c->one_part ? BL_MAX_SUBRANGES : 1,
                        .paths = BL_NEW(arena, bl_cf32, n_fingers),
                        .pass_weights = BL_NEW(arena, bl_cf32, BL_MAX_PASSES * n),
                        .span = BL_NEW(arena, bl_cf32, partial),
                        .basis = BL_NEW(arena, bl_cf32, partial),
                        .fingers = BL_NEW(arena, bl_cf32, (size_t)n_fingers * n),
                        .cancellers = BL_NEW(arena, bl_cf32, (size_t)n_fingers * n),
                        .gram = BL_NEW(arena, bl_cf32, 2 * n_fingers * n_fingers),
                        .symbols = BL_NEW(arena, bl_cf32, c->max_symbols),
                        .decided = BL_NEW(arena, bl_cf32, c->max_symbols),
                        .outputs = BL_NEW(arena, bl_cf32, (size_t)c->max_symbols * n)};
    bl_cf32 **vectors[] = {&r->channel, &r->weights, &r->ls_channel, &r->previous};
    bl_cf32 **matrices[] = {&r->covariance, &r->r_in, &r->factor, &r->matrices[0], &r->matrices[1]};
    for (int i = 0; i < BL_COUNT(vectors); i++)
        *vectors[i] = BL_NEW(arena, bl_cf32, n);
    for (int i = 0; i < BL_COUNT(matrices); i++)
        *matrices[i] = BL_NEW(arena, bl_cf32, square);
    bl_eigen_init(&r->eigen, arena, n);
    bl_periodogram_init(&r->periodogram, arena, c->max_symbols);
    for (int s = 0; !c->channel_only && s < r->n_subranges; s++)
        r->blocking[s] = bl_chip_blocking(arena, c->grid, c->code, subrange_centre(s),
                                          subrange_width(c) / 2, c->n_antennas);
}

static double turns_of(const bl_iterative *r)
{
    return r->cfo_subcarriers * r->config.grid->turns_per_subcarrier;
}

/* Factors B^H rest B, for n_columns of B, and leaves rest B in matrices[0]. */
static void factor_within(bl_iterative *r, const bl_cf32 *b, int n_columns)
{
    bl_product(r->matrices[0], r->r_in, b, r->n, r->n, n_columns);
    bl_adjoint_product(r->matrices[1], b, r->matrices[0], n_columns, r->n, n_columns);
    bl_factor(r->factor, r->matrices[1],
              relative_loading * bl_trace(r->covariance, r->n) / (float)r->n, n_columns);
}

/* w = c - B (B^H R B)^-1 B^H R c for each finger c, and their outputs. */
static void run_gsc(bl_iterative *r, const bl_block *block, int subrange)
{
    const int n = r->n, n_fingers = r->n_fingers, n_users = r->config.n_users;
    const bl_cf32 *b = r->blocking[subrange];
    int n_columns = r->n_blocked;
    if (n_users) {
        bl_adjoint_product(r->matrices[0], b, r->span, n_columns, n, n_users);
        bl_product(r->basis, b, r->matrices[0], n, n_columns, n_users);
        n_columns = bl_orthonormalise(r->basis, n, n_users);
        b = r->basis;
    }
    bl_chip_fingers(r->config.grid, r->config.code, subrange_centre(subrange), r->config.n_antennas,
                    r->fingers);
    factor_within(r, b, n_columns);
    bl_adjoint_product(r->matrices[1], r->matrices[0], r->fingers, n_columns, n, n_fingers);
    bl_solve(r->factor, r->matrices[1], n_columns, n_fingers);
    bl_product(r->cancellers, b, r->matrices[1], n, n_columns, n_fingers);
    for (int i = 0; i < n * n_fingers; i++)
        r->cancellers[i] = r->fingers[i] - r->cancellers[i];
    bl_adjoint_product(r->outputs, r->cancellers, block->x, n_fingers, n, block->n_symbols);
}

/* Returns the share of the fingers' output that the pilots explain. */
static float estimate_cfo(bl_iterative *r, const bl_block *block, int subrange)
{
    const double scale = r->config.grid->turns_per_subcarrier;
    float peak = 0, energy = 1e-20f;
    run_gsc(r, block, subrange);
    bl_periodogram_clear(&r->periodogram);
    for (int l = 0; l < r->n_fingers; l++)
        bl_periodogram_add(&r->periodogram, r->outputs + l, r->n_fingers, block->known,
                           block->n_symbols);
    const double reach = block->cfo_removed
                             ? 1.0 / block->n_symbols
                             : fmin(subrange_reach * subrange_width(&r->config), 0.5) * scale;
    r->cfo_subcarriers =
        bl_periodogram_peak(&r->periodogram, subrange_centre(subrange) * scale, reach, &peak) /
        scale;
    for (int i = 0; i < block->n_symbols; i++)
        if (block->known[i] != 0)
            energy += bl_energy(r->outputs + i * r->n_fingers, r->n_fingers);
    return peak / energy;
}

/* Scales the weights to unit gain on `channel`, and applies them. */
static void combine(bl_iterative *r, const bl_block *block, const bl_cf32 *channel)
{
    const bl_cf32 gain = bl_inner(channel, r->weights, r->n);
    bl_scale(r->weights, isnormal(bl_power(gain)) ? conjf(gain) / bl_power(gain) : 0, r->n);
    bl_adjoint_product(r->symbols, r->weights, block->x, 1, r->n, block->n_symbols);
    bl_shift_frequency(r->symbols, -turns_of(r), block->n_symbols);
}

static void rake_on_pilots(bl_iterative *r, const bl_block *block)
{
    bl_block_correlate(block, block->known, turns_of(r), r->n, r->ls_channel);
    bl_adjoint_product(r->paths, r->cancellers, r->ls_channel, r->n_fingers, r->n, 1);
    bl_product(r->weights, r->cancellers, r->paths, r->n, r->n_fingers, 1);
    combine(r, block, r->ls_channel);
}

/* Moves the CFO to where `reference`, conjugated, makes a tone of the symbols. */
static void update_cfo(bl_iterative *r, const bl_cf32 *reference, int n, int order, double reach)
{
    bl_periodogram_clear(&r->periodogram);
    bl_periodogram_add(&r->periodogram, r->symbols, 1, reference, n);
    r->cfo_subcarriers += bl_periodogram_peak(&r->periodogram, 0, order * reach, NULL) / order /
                          r->config.grid->turns_per_subcarrier;
}

/* A short run of pilots cannot hold the phase for a block. The output's square, or its fourth power
 * for QAM, is free of the data. */
static void refine_cfo_blind(bl_iterative *r, const bl_block *block)
{
    const int order = block->bits_per_symbol == 1 ? 2 : 4;
    for (int i = 0; i < block->n_symbols; i++)
        r->decided[i] =
            conjf(order == 2 ? r->symbols[i] : r->symbols[i] * r->symbols[i] * r->symbols[i]);
    update_cfo(r, r->decided, block->n_symbols, order,
               0.5 / bl_energy(block->known, block->n_symbols));
    rake_on_pilots(r, block);
}

/* Takes the user out of the known symbols' covariance, so that no mismatch can cancel it. */
static void estimate_r_in(bl_iterative *r, const bl_block *block)
{
    const int n = r->n;
    const int count = bl_block_residuals(block, block->known, n, r->ls_channel, r->outputs);
    bl_covariance(r->r_in, r->outputs, n, count);
    if (count < MIN_SNAPSHOTS_PER_DIMENSION * n)
        bl_flatten_noise(&r->eigen, r->r_in, n, count);
}

static void first_pass(bl_iterative *r, const bl_block *block)
{
    const int n = r->n;
    if (r->config.n_users) {
        bl_eigen_run(&r->eigen, r->covariance, n);
        memcpy(r->span, r->given_span ? r->given_span : r->eigen.vectors,
               (size_t)r->config.n_users * n * sizeof *r->span);
    }
    if (block->cfo_removed)
        estimate_r_in(r, block);
    else
        memcpy(r->r_in, r->covariance, (size_t)n * n * sizeof *r->r_in);
    int best = 0;
    float best_share = -1;
    for (int s = 0; r->n_subranges > 1 && s < r->n_subranges; s++) {
        const float share = estimate_cfo(r, block, s);
        best = share > best_share ? s : best;
        best_share = BL_MAX(share, best_share);
    }
    estimate_cfo(r, block, best);
    rake_on_pilots(r, block);
    if (!block->cfo_removed)
        refine_cfo_blind(r, block);
}

/* b = rest^-1 b, or in the partial form the same within the span of the fingers and users. */
static void apply_inverse(bl_iterative *r, bl_cf32 *b, int n_columns)
{
    const int n = r->n, n_users = r->config.n_users;
    if (!n_users) {
        bl_factor(r->factor, r->r_in, relative_loading * bl_trace(r->covariance, n) / (float)n, n);
        bl_solve(r->factor, b, n, n_columns);
        return;
    }
    memcpy(r->basis, r->fingers, (size_t)r->n_fingers * n * sizeof *b);
    memcpy(r->basis + r->n_fingers * n, r->span, (size_t)n_users * n * sizeof *b);
    const int count = bl_orthonormalise(r->basis, n, r->n_fingers + n_users);
    factor_within(r, r->basis, count);
    bl_adjoint_product(r->matrices[0], r->basis, b, count, n, n_columns);
    bl_solve(r->factor, r->matrices[0], count, n_columns);
    bl_product(b, r->basis, r->matrices[0], n, count, n_columns);
}

/*
 * With the CFO known, the blocking matrix is all that the fingers A do not span. The cancellers
 * are then R^-1 A (A^H R^-1 A)^-1; this leaves R^-1 A in their place, and factors the bracket.
 */
static void estimate_paths(bl_iterative *r)
{
    const int n = r->n, n_fingers = r->n_fingers;
    bl_cf32 *gram = r->gram + n_fingers * n_fingers;
    bl_chip_fingers(r->config.grid, r->config.code, r->cfo_subcarriers, r->config.n_antennas,
                    r->fingers);
    memcpy(r->cancellers, r->fingers, (size_t)n_fingers * n * sizeof *r->fingers);
    apply_inverse(r, r->cancellers, n_fingers);
    bl_adjoint_product(gram, r->fingers, r->cancellers, n_fingers, n, n_fingers);
    bl_factor(r->gram, gram, 0, n_fingers);
    bl_adjoint_product(r->paths, r->cancellers, r->ls_channel, n_fingers, n, 1);
    bl_solve(r->gram, r->paths, n_fingers, 1);
    bl_product(r->channel, r->fingers, r->paths, n, n_fingers, 1);
}

static void subtract_signal(bl_iterative *r, const bl_block *block, bool flatten)
{
    const int n = r->n, n_symbols = block->n_symbols;
    bl_block_decide(block, r->symbols, r->decided);
    update_cfo(r, r->decided, n_symbols, 1, 1.0 / n_symbols);
    const float energy = bl_block_correlate(block, r->decided, turns_of(r), n, r->ls_channel);
    memcpy(r->r_in, r->covariance, (size_t)n * n * sizeof *r->r_in);
    bl_add_outer(r->r_in, r->ls_channel, -energy / (float)n_symbols, n);
    if (!r->config.n_users && (flatten || n_symbols < MIN_SNAPSHOTS_PER_DIMENSION * n))
        bl_flatten_noise(&r->eigen, r->r_in, n, n_symbols);
}

static void solve_weights(bl_iterative *r, const bl_block *block, bool rake)
{
    bl_cf32 *mix = memcpy(r->outputs, r->paths, r->n_fingers * sizeof *r->paths);
    if (rake)
        bl_solve(r->gram, mix, r->n_fingers, 1);
    bl_product(r->weights, r->cancellers, mix, r->n, r->n_fingers, 1);
    combine(r, block, r->ls_channel);
}

void bl_iterative_run(bl_iterative *r, const bl_block *block)
{
    const int n = r->n;
    bl_covariance(r->covariance, block->x, n, block->n_symbols);
    first_pass(r, block);
    memcpy(r->pass_weights, r->weights, n * sizeof *r->weights);
    memset(r->previous, 0, n * sizeof *r->previous);
    bool converged = false;
    for (r->n_passes = 1; r->n_passes < BL_MAX_PASSES && !converged; r->n_passes++) {
        subtract_signal(r, block, false);
        estimate_paths(r);
        solve_weights(r, block, r->n_passes == 1);
        memcpy(r->pass_weights + r->n_passes * n, r->weights, n * sizeof *r->weights);
        bl_add_scaled(r->previous, r->channel, -1, n);
        converged = bl_energy(r->previous, n) <= converged_change * bl_energy(r->channel, n);
        memcpy(r->previous, r->channel, n * sizeof *r->channel);
    }
    subtract_signal(r, block, true);
    estimate_paths(r);
    solve_weights(r, block, false);
}

void bl_iterative_estimate_channel(bl_iterative *r, const bl_block *block)
{
    bl_covariance(r->covariance, block->x, r->n, block->n_symbols);
    estimate_r_in(r, block);
    r->cfo_subcarriers = 0;
    const float loading = mismatch_loading * bl_energy(r->ls_channel, r->n);
    memcpy(r->matrices[1], r->r_in, (size_t)r->n * r->n * sizeof *r->r_in);
    for (int i = 0; i < r->n; i++)
        r->r_in[i * (r->n + 1)] += loading;
    estimate_paths(r);
    memcpy(r->r_in, r->matrices[1], (size_t)r->n * r->n * sizeof *r->r_in);
    solve_weights(r, block, false);
    update_cfo(r, block->known, block->n_symbols, 1, 1.0 / block->n_symbols);
}
