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
        .templates = BL_NEW(arena, bl_cf32, (n_users + 1) * n_sequences * SEARCH_CHIPS),
        .spectra = BL_NEW(arena, bl_cf32, n_branches * SEARCH_CHIPS),
        .time = BL_NEW(arena, bl_cf32, SEARCH_CHIPS),
        .product = BL_NEW(arena, bl_cf32, SEARCH_CHIPS),
        .outputs = BL_NEW(arena, bl_cf32, n_sequences * n_antennas * SEARCH_CHIPS),
        .snapshots = BL_NEW(arena, bl_cf32, s->n_copies * n_antennas * SEARCH_CHIPS),
        .changes = BL_NEW(arena, bl_cf32, s->n_streams * n_window),
        .ls_error = BL_NEW(arena, bl_cf32, n_window),
        .step = BL_NEW(arena, bl_cf32, n_window),
        .taps = BL_NEW(arena, bl_cf32, 2 * n_taps * BL_MAX(n_branches, s->n_copies * n_antennas)),
        .weights = BL_NEW(arena, bl_cf32, max_symbols),
        .profile = BL_NEW(arena, float, SEARCH_CHIPS)};
    bl_periodogram_init(&c->periodogram, arena, s->n_chips);
    for (int k = 0; !arena->failed && k < n_users; k++) {
        bl_pic_user *user = &c->users[k];
        user->signatures = BL_NEW(arena, bl_cf32, s->n_streams * n_window);
        user->symbols = BL_NEW(arena, bl_cf32, s->n_streams * c->stride);
        bl_time_code(s, k, user->code);
        bl_pic_make_templates(c, user, c->templates + k * n_sequences * SEARCH_CHIPS);
    }
}

void bl_pic_forget(bl_pic *c)
{
    for (int k = 0; k < c->n_users; k++)
        c->users[k].present = c->users[k].has_cfo = false;
}

static void load(bl_pic *c, const bl_cf32 *chips, int n_symbols)
{
    const int n_symbol = c->spreading->n_chips * c->n_branches, n_before = BL_PIC_MARGIN * n_symbol;
    c->chips = chips;
    c->n_symbols = n_symbols;
    memcpy(c->residual - n_before, chips - n_before,
           (n_symbols * n_symbol + 2 * n_before) * sizeof *chips);
}

void bl_pic_start(bl_pic *c, const bl_cf32 *chips, int n_symbols)
{
    load(c, chips, n_symbols);
    for (bl_pic_user *user = c->users; user < c->users + c->n_users; user++) {
        user->has_cfo = user->present && c->cfo_range > 0;
        user->present = false;
    }
}

/* Changes one symbol, and the residual with it. */
static void set_symbol(bl_pic *c, bl_pic_user *user, int stream, int symbol, bl_cf32 value)
{
    bl_cf32 *old = bl_pic_symbols(c, user, stream) + symbol;
    if (*old != value)
        c->kernels->add_scaled(c->residual + bl_pic_window_start(c, user, symbol),
                               user->signatures + stream * c->n_window, *old - value, c->n_window);
    *old = value;
}

void bl_pic_continue(bl_pic *c, const bl_cf32 *chips, float gain)
{
    const int n_streams = c->spreading->n_streams;
    load(c, chips, c->n_symbols);
    for (bl_pic_user *user = c->users; user < c->users + c->n_users; user++) {
        if (!user->present)
            continue;
        user->n_continued++;
        bl_scale(user->signatures, gain, n_streams * c->n_window);
        for (int u = 0; u < n_streams; u++) {
            bl_cf32 *symbols = bl_pic_symbols(c, user, u), kept[BL_PIC_MARGIN - 1];
            memcpy(kept, symbols + c->n_symbols - BL_COUNT(kept), sizeof kept);
            memset(symbols - BL_PIC_MARGIN, 0, c->stride * sizeof *symbols);
            for (int i = 0; i < BL_COUNT(kept); i++)
                set_symbol(c, user, u, i - BL_COUNT(kept), kept[i]);
        }
    }
}

void bl_pic_add_user(bl_pic *c, int user_index, int delay)
{
    bl_pic_user *user = &c->users[user_index];
    user->present = true;
    user->delay = delay;
    user->cfo = 0;
    user->n_continued = 0;
    user->bits_per_symbol = 0;
    memset(user->signatures, 0, c->spreading->n_streams * c->n_window * sizeof(bl_cf32));
    memset(user->symbols, 0, c->spreading->n_streams * c->stride * sizeof(bl_cf32));
}

void bl_pic_set_symbols(bl_pic *c, bl_pic_user *user, const bl_cf32 *values, int stride)
{
    const int n_streams = c->spreading->n_streams;
    for (int i = 0; i < c->n_symbols; i++) {
        bl_cf32 changes[BL_MAX_SUBSTREAMS];
        bool has_changed = false;
        for (int u = 0; u < n_streams; u++) {
            changes[u] = bl_pic_symbols(c, user, u)[i] - values[u * stride + i];
            bl_pic_symbols(c, user, u)[i] = values[u * stride + i];
            has_changed |= changes[u] != 0;
        }
        if (has_changed)
            c->kernels->add_mix(c->residual + bl_pic_window_start(c, user, i), user->signatures,
                                c->n_window, changes, n_streams, c->n_window);
    }
}

/* Unit magnitude, fading to 0 where the user seems to be silent. */
static bl_cf32 decide_magnitude(bl_cf32 z)
{
    const float least = active_magnitude, power = bl_power(z);
    return z * (sqrtf(power) / BL_MAX(power, least * least));
}

/* Symbol by symbol, so that the substreams find each window still in the cache. */
void bl_pic_decide(bl_pic *c, bl_pic_user *user, int first, int end)
{
    const int n_streams = c->spreading->n_streams, n = c->n_window;
    float scales[BL_MAX_SUBSTREAMS];
    for (int u = 0; u < n_streams; u++)
        scales[u] = 1 / (bl_energy(user->signatures + u * n, n) + 1e-12f);
    for (int i = first; i < end; i++) {
        bl_cf32 *window = c->residual + bl_pic_window_start(c, user, i);
        bl_cf32 changes[BL_MAX_SUBSTREAMS];
        bool has_changed = false;
        c->kernels->inner_each(changes, user->signatures, n, window, n_streams, n);
        for (int u = 0; u < n_streams; u++) {
            bl_cf32 *symbol = bl_pic_symbols(c, user, u) + i;
            const bl_cf32 z = *symbol + scales[u] * changes[u];
            changes[u] = *symbol - (user->bits_per_symbol ? bl_decide(z, user->bits_per_symbol)
                                                          : decide_magnitude(z));
            has_changed |= bl_power(changes[u]) > c->negligible * scales[u];
        }
        if (!has_changed)
            continue;
        c->kernels->add_mix(window, user->signatures, n, changes, n_streams, n);
        for (int u = 0; u < n_streams; u++)
            bl_pic_symbols(c, user, u)[i] -= changes[u];
    }
}

void bl_pic_spread(bl_pic *c, const bl_cf32 *sequence, const bl_cf32 *taps, bl_cf32 *window)
{
    const int n_chips = c->spreading->n_chips, n_out = n_chips + c->n_taps - 1;
    bl_cf32 padded[3 * BL_MAX_CHIPS], branch[2 * BL_MAX_CHIPS], own[BL_MAX_CHIPS];
    memset(padded, 0, (n_out + c->n_taps) * sizeof *padded);
    memcpy(padded + c->n_taps - 1, sequence, n_chips * sizeof *padded);
    for (int b = 0; b < c->n_branches; b++) {
        for (int l = 0; l < c->n_taps; l++)
            own[l] = taps[l * c->n_branches + b];
        memset(branch, 0, n_out * sizeof *branch);
        c->kernels->add_mix(branch, padded + c->n_taps - 1, -1, own, c->n_taps, n_out);
        for (int t = 0; t < n_out; t++)
            window[t * c->n_branches + b] += branch[t];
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
static void project_on_paths(bl_pic *c, const bl_pic_user *user, int stream, bl_cf32 *change)
{
    const bl_spreading *s = c->spreading;
    const int n = c->n_taps * c->n_branches;
    memset(c->step, 0, c->n_window * sizeof *c->step);
    for (int v = 0; v < n_distinct_copies(s); v++) {
        bl_cf32 sequence[BL_MAX_CHIPS];
        bl_chip_sequence(s, user->code, bl_subcarrier_of(s, stream, v), user->cfo, sequence);
        bl_cf32 matched[BL_MAX_CHIPS];
        for (int t = 0; t < s->n_chips; t++)
            matched[t] = conjf(sequence[t]) / (float)s->n_chips;
        memset(c->taps, 0, n * sizeof *c->taps);
        c->kernels->add_mix(c->taps, c->ls_error, c->n_branches, matched, s->n_chips, n);
        bl_pic_spread(c, sequence, c->taps, c->step);
    }
    const float best = crealf(bl_inner(c->step, c->ls_error, c->n_window)) /
                       (bl_energy(c->step, c->n_window) + 1e-30f);
    c->kernels->add_scaled(change, c->step, best, c->n_window);
}

/* Leaves the residual's mean along a substream's symbols in `match`. */
static void correlate(bl_pic *c, const bl_pic_user *user, int stream)
{
    const bl_cf32 *symbols = bl_pic_symbols(c, user, stream);
    int n_active = 0;
    for (int i = 0; i < c->n_symbols; i++)
        n_active += symbols[i] != 0;
    const int step = BL_MAX(n_active / REFIT_SYMBOLS, 1), count = bl_ceil_div(c->n_symbols, step);
    for (int i = 0; i < count; i++)
        c->weights[i] = conjf(symbols[i * step]);
    bl_scale(c->weights, 1 / (1 + bl_energy(c->weights, count)), count);
    memset(c->ls_error, 0, c->n_window * sizeof *c->ls_error);
    c->kernels->add_mix(c->ls_error, c->residual + bl_pic_window_start(c, user, 0),
                        step * c->spreading->n_chips * c->n_branches, c->weights, count,
                        c->n_window);
}

/* A CFO is a phase slope along the signature's window. Returns the step, in symbol rates. */
static double track_cfo(bl_pic *c, const bl_cf32 *signature, bl_cf32 *change)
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
            c->ls_error[i] -= change[i] = CMPLXF(-turn * turn / 2, turn) * signature[i];
    }
    return radians * (float)n_chips / (2 * BL_PI);
}

void bl_pic_refit(bl_pic *c, bl_pic_user *user)
{
    const int n_streams = c->spreading->n_streams, n = c->n_window;
    double cfo_step = 0;
    float largest = 0;
    for (int u = 0; u < n_streams; u++) {
        correlate(c, user, u);
        cfo_step += track_cfo(c, user->signatures + u * n, c->changes + u * n) / n_streams;
        project_on_paths(c, user, u, c->changes + u * n);
        largest = fmaxf(largest, bl_energy(c->changes + u * n, n));
    }
    if (!(largest > c->negligible))
        return;
    user->cfo += cfo_step;
    /* While the substreams all send the same, as in a chirp, each would make the whole step. */
    float together = 1e-9f, apart = 1e-9f;
    for (int u = 0; u < n_streams; u++) {
        for (int v = 0; v < n_streams; v++) {
            const float shared = crealf(
                bl_inner(c->changes + u * n, c->changes + v * n, n) *
                bl_inner(bl_pic_symbols(c, user, u), bl_pic_symbols(c, user, v), c->n_symbols));
            together += shared;
            apart += u == v ? shared : 0;
        }
    }
    bl_scale(c->changes, apart / fmaxf(together, apart), n_streams * n);
    c->kernels->add_scaled(user->signatures, c->changes, 1, n_streams * n);
    for (int i = 1 - BL_PIC_MARGIN; i <= c->n_symbols; i++) {
        bl_cf32 taken[BL_MAX_SUBSTREAMS];
        for (int u = 0; u < n_streams; u++)
            taken[u] = -bl_pic_symbols(c, user, u)[i];
        c->kernels->add_mix(c->residual + bl_pic_window_start(c, user, i), c->changes, n, taken,
                            n_streams, n);
    }
}

void bl_pic_restore(bl_pic *c, bl_pic_user *user)
{
    for (int u = 0; u < c->spreading->n_streams; u++)
        for (int i = 1 - BL_PIC_MARGIN; i <= c->n_symbols; i++)
            set_symbol(c, user, u, i, 0);
}
