/* Parallel interference cancellation: decisions and channel estimates. pic.h has the formulas. */
#include "multiuser/pic.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/* The search's FFT: 30 symbols of 64 chips. Empirical: more finds weaker users, more slowly. */
enum { SEARCH_CHIPS = 2048 };

/*
 * A refit averages so many symbols, and up to twice that, spread over the block. Empirical: each
 * tap's error is then 19 dB below the despread noise, and more would cost time.
 */
enum { REFIT_SYMBOLS = 80 };

/*
 * Another user's chips fall between this one's, which spreads each path over more taps: so many
 * beyond one finger, or beyond several. Empirical: each tap cancels more, and adds its noise.
 */
enum { SPARE_TAPS = 2, MULTIPATH_SPARE_TAPS = 4 };

/*
 * An output above this is a symbol of magnitude 1. Below it, the user may be silent, and the
 * decision is soft. Empirical: a little above halfway, so that less noise is rebuilt.
 */
static const float active_magnitude = 0.6f;

void bl_pic_init(bl_pic *c, bl_arena *arena, const bl_spreading *s, int n_antennas, int n_users,
                 int max_symbols)
{

    const int n_branches = n_antennas * s->n_bands,
              n_wanted = s->n_fingers + (s->n_fingers > 1 ? MULTIPATH_SPARE_TAPS : SPARE_TAPS);
    const int n_taps = BL_MIN(n_wanted, s->n_chips),
              n_window = (s->n_chips + n_taps - 1) * n_branches;
    const int n_sequences = s->n_streams * s->n_copies, n_symbol = s->n_chips * n_branches;
    bl_cf32 *residual = BL_NEW(arena, bl_cf32, (max_symbols + 2 * BL_PIC_MARGIN) * n_symbol);
    *c = (bl_pic){
        .kernels = bl_kernels_get(),
        .spreading = s,
        .n_antennas = n_antennas,
        .n_branches = n_branches,
        .n_users = n_users,
        .n_taps = n_taps,
        .n_window = n_window,
        .stride = max_symbols + 2 * BL_PIC_MARGIN,
        .users = BL_NEW(arena, bl_pic_user, n_users),
        .residual = residual ? residual + BL_PIC_MARGIN * n_symbol : NULL,
        .n_fft = SEARCH_CHIPS,
        .forward = bl_fft_plan(arena, SEARCH_CHIPS, BL_FFT_FORWARD),
        .inverse = bl_fft_plan(arena, SEARCH_CHIPS, BL_FFT_INVERSE),
        .templates = BL_NEW(arena, bl_cf32, n_users * n_sequences * SEARCH_CHIPS),
        .spectra = BL_NEW(arena, bl_cf32, n_branches * SEARCH_CHIPS),
        .time = BL_NEW(arena, bl_cf32, SEARCH_CHIPS),
        .product = BL_NEW(arena, bl_cf32, SEARCH_CHIPS),
        .outputs = BL_NEW(arena, bl_cf32, n_sequences * n_antennas * SEARCH_CHIPS),
        .snapshots = BL_NEW(arena, bl_cf32, s->n_copies * n_antennas * SEARCH_CHIPS),
        .change = BL_NEW(arena, bl_cf32, n_window),
        .ls_error = BL_NEW(arena, bl_cf32, n_window),
        .step = BL_NEW(arena, bl_cf32, n_window),
        .taps = BL_NEW(arena, bl_cf32, 2 * n_taps * BL_MAX(n_branches, s->n_copies * n_antennas)),
        .profile = BL_NEW(arena, float, SEARCH_CHIPS)};
    for (int k = 0; !arena->failed && k < n_users; k++) {
        bl_pic_user *user = &c->users[k];
        user->signatures = BL_NEW(arena, bl_cf32, s->n_streams * n_window);
        user->symbols = BL_NEW(arena, bl_cf32, s->n_streams * c->stride);
        bl_time_code(s, k, user->code);
        for (int q = 0; q < n_sequences; q++) {
            bl_chip_sequence(s, user->code, q, 0, c->time);
            bl_fft_run(c->forward, c->time, c->product);
            c->kernels->split((float *)(c->templates + (k * n_sequences + q) * SEARCH_CHIPS),
                              c->product, SEARCH_CHIPS);
        }
    }
}

void bl_pic_start(bl_pic *c, const bl_cf32 *chips, int n_symbols)
{
    const int n_symbol = c->spreading->n_chips * c->n_branches, n_before = BL_PIC_MARGIN * n_symbol;
    c->chips = chips;
    c->n_symbols = n_symbols;
    memcpy(c->residual - n_before, chips - n_before,
           (n_symbols * n_symbol + 2 * n_before) * sizeof *chips);
    for (int k = 0; k < c->n_users; k++)
        c->users[k].present = false;
}

void bl_pic_add_user(bl_pic *c, int user_index, int delay)
{
    bl_pic_user *user = &c->users[user_index];
    user->present = true;
    user->delay = delay;
    user->cfo = 0;
    user->bits_per_symbol = 0;
    memset(user->signatures, 0, c->spreading->n_streams * c->n_window * sizeof(bl_cf32));
    memset(user->symbols, 0, c->spreading->n_streams * c->stride * sizeof(bl_cf32));
}

void bl_pic_set_symbol(bl_pic *c, bl_pic_user *user, int stream, int symbol, bl_cf32 value)
{
    bl_cf32 *old = bl_pic_symbols(c, user, stream) + symbol;
    if (*old != value)
        c->kernels->add_scaled(c->residual + bl_pic_window_start(c, user, symbol),
                               user->signatures + stream * c->n_window, *old - value, c->n_window);
    *old = value;
}

/* Unit magnitude, fading to 0 where the user seems to be silent. */
static bl_cf32 decide_magnitude(bl_cf32 z)
{
    const float least = active_magnitude, power = bl_power(z);
    return power > least * least ? z / sqrtf(power) : z * sqrtf(power) / (least * least);
}

/* Symbol by symbol, so that the substreams find each window still in the cache. */
void bl_pic_decide(bl_pic *c, bl_pic_user *user, int first, int end)
{
    const int n_streams = c->spreading->n_streams, n = c->n_window;
    float scales[BL_MAX_SUBSTREAMS];
    for (int u = 0; u < n_streams; u++)
        scales[u] = 1 / (bl_energy(user->signatures + u * n, n) + 1e-12f);
    for (int i = first; i < end; i++) {
        const bl_cf32 *window = c->residual + bl_pic_window_start(c, user, i);
        bl_cf32 values[BL_MAX_SUBSTREAMS];
        for (int u = 0; u < n_streams; u++) {
            const bl_cf32 z = bl_pic_symbols(c, user, u)[i] +
                              scales[u] * c->kernels->inner(user->signatures + u * n, window, n);
            values[u] =
                user->bits_per_symbol ? bl_decide(z, user->bits_per_symbol) : decide_magnitude(z);
        }
        for (int u = 0; u < n_streams; u++) {
            const bl_cf32 old = bl_pic_symbols(c, user, u)[i];
            if (bl_power(values[u] - old) > c->negligible * scales[u])
                bl_pic_set_symbol(c, user, u, i, values[u]);
        }
    }
}

/* Subcarriers whose offsets differ by the chip rate have the same chips. */
static int n_distinct_copies(const bl_spreading *s)
{
    int count = 1;
    while (count < s->n_copies && count * s->n_streams * s->spacing % s->n_chips)
        count++;
    return count;
}

/*
 * Adds to `change` the part of `match` that paths of this user's code can explain. A short code's
 * shifts are far from orthogonal, so a full step along them would overshoot.
 */
static void project_on_paths(bl_pic *c, const bl_pic_user *user, int stream)
{
    const bl_spreading *s = c->spreading;
    const int n = c->n_taps * c->n_branches;
    memset(c->step, 0, c->n_window * sizeof *c->step);
    for (int v = 0; v < n_distinct_copies(s); v++) {
        bl_cf32 sequence[BL_MAX_CHIPS];
        bl_chip_sequence(s, user->code, bl_subcarrier_of(s, stream, v), user->cfo, sequence);
        memset(c->taps, 0, n * sizeof *c->taps);
        for (int t = 0; t < s->n_chips; t++)
            c->kernels->add_scaled(c->taps, c->ls_error + t * c->n_branches,
                                   conjf(sequence[t]) / (float)s->n_chips, n);
        for (int t = 0; t < s->n_chips; t++)
            c->kernels->add_scaled(c->step + t * c->n_branches, c->taps, sequence[t], n);
    }
    const float best = crealf(bl_inner(c->step, c->ls_error, c->n_window)) /
                       (bl_energy(c->step, c->n_window) + 1e-30f);
    c->kernels->add_scaled(c->change, c->step, best, c->n_window);
}

/* Leaves the residual's mean along a substream's symbols in `match`. */
static void correlate(bl_pic *c, const bl_pic_user *user, int stream)
{
    const bl_cf32 *symbols = bl_pic_symbols(c, user, stream);
    int n_active = 0;
    for (int i = 0; i < c->n_symbols; i++)
        n_active += symbols[i] != 0;
    float energy = 1;
    memset(c->ls_error, 0, c->n_window * sizeof *c->ls_error);
    for (int i = 0; i < c->n_symbols; i += BL_MAX(n_active / REFIT_SYMBOLS, 1)) {
        if (symbols[i] == 0)
            continue;
        energy += bl_power(symbols[i]);
        c->kernels->add_scaled(c->ls_error, c->residual + bl_pic_window_start(c, user, i),
                               conjf(symbols[i]), c->n_window);
    }
    bl_scale(c->ls_error, 1 / energy, c->n_window);
}

/* A CFO is a phase slope along the signature's window. Returns the step, in symbol rates. */
static double track_cfo(bl_pic *c, const bl_cf32 *signature)
{
    const int n_chips = c->spreading->n_chips;
    const float middle = (float)(n_chips + c->n_taps - 2) / 2;
    float moment = 0, spread = 1e-12f;
    for (int i = 0, chip = 0; i < c->n_window; chip++) {
        const float t = (float)chip - middle;
        for (int b = 0; b < c->n_branches; b++, i++) {
            moment += t * cimagf(conjf(signature[i]) * c->ls_error[i]);
            spread += t * t * bl_power(signature[i]);
        }
    }
    const float most = 1.0f / (float)n_chips, radians = fminf(fmaxf(moment / spread, -most), most);
    for (int i = 0, chip = 0; i < c->n_window; chip++) {
        const float turn = radians * ((float)chip - middle);
        for (int b = 0; b < c->n_branches; b++, i++)
            c->ls_error[i] -= c->change[i] = CMPLXF(-turn * turn / 2, turn) * signature[i];
    }
    return radians * (float)n_chips / (2 * BL_PI);
}

void bl_pic_refit(bl_pic *c, bl_pic_user *user)
{
    const int n_streams = c->spreading->n_streams;
    double cfo_step = 0;
    for (int u = 0; u < n_streams; u++) {
        bl_cf32 *signature = user->signatures + u * c->n_window;
        const bl_cf32 *symbols = bl_pic_symbols(c, user, u);
        correlate(c, user, u);
        const double step = track_cfo(c, signature);
        project_on_paths(c, user, u);
        if (!(bl_energy(c->change, c->n_window) > c->negligible))
            continue;
        cfo_step += step / n_streams;
        c->kernels->add_scaled(signature, c->change, 1, c->n_window);
        for (int i = 1 - BL_PIC_MARGIN; i <= c->n_symbols; i++)
            if (symbols[i] != 0)
                c->kernels->add_scaled(c->residual + bl_pic_window_start(c, user, i), c->change,
                                       -symbols[i], c->n_window);
    }
    user->cfo += cfo_step;
}

void bl_pic_restore(bl_pic *c, bl_pic_user *user)
{
    for (int u = 0; u < c->spreading->n_streams; u++)
        for (int i = 1 - BL_PIC_MARGIN; i <= c->n_symbols; i++)
            bl_pic_set_symbol(c, user, u, i, 0);
}
