/* Interference subspace rejection (ISR). isr.h has the formula and its source. */
#include "multiuser/isr.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/*
 * Passes of decisions and rejection, and how many more a user that is found late may add.
 * Empirical: each costs as much as the first, and gains less.
 */
enum { USUAL_PASSES = 3, EXTRA_PASSES = 2 };

/* The passes search for users at so many spots in the block, one for each usual pass. */
enum { SEARCH_SPOTS = 3 };

/* enough_sinr is for QPSK, and doubles with each further bit in a symbol. */
enum { QPSK_POINTS = 4 };

/*
 * Interference 40 dB below the wanted symbol is not projected out. Empirical: it does no harm
 * there, and a projection always costs some signal.
 */
static const float interference_floor = 1e-4f;

/*
 * Where I lies nearly along V, the gain is restored by 13 dB at most. Empirical: more would bias
 * such a symbol less, and raise its noise more.
 */
static const float min_kept_energy = 0.05f;

/*
 * A change 17 dB below the wanted symbol is not worth a rebuild. Empirical: it saves time, and lies
 * 4 dB below the noise at the SINR where the live receiver stops.
 */
static const float negligible_ratio = 0.02f;

void bl_isr_init(bl_isr *r, bl_arena *arena, const bl_spreading *s, int n_antennas, int n_users,
                 int user, int max_symbols)
{
    *r = (bl_isr){.user = user,
                  .n_passes = USUAL_PASSES,
                  .decided = BL_NEW(arena, bl_cf32, s->n_streams * max_symbols)};
    bl_pic_init(&r->pic, arena, s, n_antennas, n_users, max_symbols);
    bl_periodogram_init(&r->periodogram, arena, max_symbols);
    r->mrc_symbols = BL_NEW(arena, bl_cf32, s->n_streams * max_symbols);
}

/*
 * With Y the chips and E the residual, T = Y - E is all that has been rebuilt, and I = T - V s is
 * the interference. Inner products alone then give V^H (1 - I I^H / |I|^2) Y.
 */
void bl_isr_reject(const bl_pic *c, const bl_pic_user *user, bl_rejection how, bl_cf32 *symbols,
                   int stride)
{
    const int n = c->n_window, n_streams = c->spreading->n_streams;
    const bl_cf32 *v = user->signatures;
    float energies[BL_MAX_SUBSTREAMS];
    for (int u = 0; u < n_streams; u++)
        energies[u] = bl_energy(v + u * n, n) + 1e-12f;
    for (int i = 0; i < c->n_symbols; i++) {
        const int at = bl_pic_window_start(c, user, i);
        const bl_cf32 *y = c->chips + at;
        bl_cf32 vy[BL_MAX_SUBSTREAMS], vt[BL_MAX_SUBSTREAMS], *t = c->step;
        c->kernels->inner_each(vy, v, n, y, n_streams, n);
        if (how == BL_REJECT_NOTHING) {
            for (int u = 0; u < n_streams; u++)
                symbols[u * stride + i] = vy[u] / energies[u];
            continue;
        }
        memcpy(t, y, n * sizeof *y);
        c->kernels->add_scaled(t, c->residual + at, -1, n);
        for (int u = 0; how == BL_REJECT_OTHER_USERS && u < n_streams; u++)
            c->kernels->add_scaled(t, v + u * n, -bl_pic_symbols(c, user, u)[i], n);
        c->kernels->inner_each(vt, v, n, t, n_streams, n);
        const bl_cf32 ty = c->kernels->inner(t, y, n);
        const float tt = crealf(c->kernels->inner(t, t, n));
        for (int u = 0; u < n_streams; u++) {
            const float vv = energies[u];
            const bl_cf32 s = how == BL_REJECT_ALL ? bl_pic_symbols(c, user, u)[i] : 0;
            const bl_cf32 vi = vt[u] - s * vv, iy = ty - conjf(s) * vy[u];
            /* Where there is next to nothing to reject, its direction is only rounding. */
            const float ii = fabsf(tt - 2 * crealf(conjf(s) * vt[u]) + bl_power(s) * vv) +
                             interference_floor * vv;
            const float kept = vv - bl_power(vi) / ii;
            symbols[u * stride + i] =
                (vy[u] - vi * iy * (1 / ii)) * (1 / BL_MAX(kept, min_kept_energy * vv));
        }
    }
}

static bl_block stream_of(const bl_block *block, int stream, int stride)
{
    bl_block own = *block;
    own.known += stream * stride;
    return own;
}

static void estimate_symbols(bl_isr *r, const bl_block *block, int stride, bool project,
                             bl_cf32 *symbols)
{
    const bl_pic *c = &r->pic;
    const int n = block->n_symbols, n_streams = c->spreading->n_streams;
    bl_isr_reject(c, &c->users[r->user],
                  !project                   ? BL_REJECT_NOTHING
                  : r->keep_own_interference ? BL_REJECT_OTHER_USERS
                                             : BL_REJECT_ALL,
                  symbols, stride);
    bl_periodogram_clear(&r->periodogram);
    for (int u = 0; u < n_streams; u++) {
        const bl_block own = stream_of(block, u, stride);
        bl_cf32 *z = symbols + u * stride;
        bl_shift_frequency(z, -r->turns, n);
        bl_block_decide(&own, z, r->decided);
        bl_periodogram_add(&r->periodogram, z, 1, r->decided, n);
    }
    if (r->keep_offset)
        return;
    const double step = bl_periodogram_peak(&r->periodogram, 0, 1.0 / n, NULL);
    r->turns += step;
    bl_cf32 match = 1e-12f;
    for (int u = 0; u < n_streams; u++) {
        bl_shift_frequency(symbols + u * stride, -step, n);
        match += bl_inner(block->known + u * stride, symbols + u * stride, n);
    }
    /* The new slope moves the phase. The signatures take that up, so that the loop stays closed. */
    const bl_cf32 phase = match / cabsf(match);
    bl_pic_user *user = &c->users[r->user];
    bl_scale(user->signatures, phase, n_streams * c->n_window);
    bl_scale(user->symbols, conjf(phase), n_streams * c->stride);
    for (int u = 0; u < n_streams; u++)
        bl_scale(symbols + u * stride, conjf(phase), n);
}

/* Rebuilds the wanted user from its known symbols, and from decisions on `symbols` if there are
 * any. */
static void rebuild(bl_isr *r, const bl_block *block, int stride, const bl_cf32 *symbols,
                    bool refit)
{
    bl_pic *c = &r->pic;
    bl_pic_user *user = &c->users[r->user];
    for (int u = 0; u < c->spreading->n_streams; u++) {
        const bl_block own = stream_of(block, u, stride);
        bl_cf32 *decided = r->decided + u * own.n_symbols;
        if (symbols)
            bl_block_decide(&own, symbols + u * stride, decided);
        else
            memcpy(decided, own.known, own.n_symbols * sizeof *decided);
        bl_shift_frequency(decided, r->turns, own.n_symbols);
    }
    bl_pic_set_symbols(c, user, r->decided, block->n_symbols);
    if (refit)
        bl_pic_refit(c, user);
    bl_pic_decide(c, user, -1, 0);
    bl_pic_decide(c, user, block->n_symbols, block->n_symbols + 1);
}

static float pilot_mse(const bl_isr *r, const bl_block *block, int stride, const bl_cf32 *symbols)
{
    float error = 0, count = 1e-9f;
    for (int u = 0; u < r->pic.spreading->n_streams; u++) {
        for (int i = u * stride; i < u * stride + block->n_symbols; i++) {
            error += block->known[i] != 0 ? bl_power(symbols[i] - block->known[i]) : 0;
            count += (float)(block->known[i] != 0);
        }
    }
    return error / count;
}

/* Whether a further pass could change no decision that matters. */
static bool has_enough_sinr(const bl_isr *r, const bl_block *block, float error)
{
    return r->enough_sinr > 0 &&
           error * r->enough_sinr * (float)(1 << block->bits_per_symbol % BL_PSK) < QPSK_POINTS;
}

static void copy_streams(const bl_isr *r, bl_cf32 *to, int to_stride, const bl_cf32 *from,
                         int from_stride, int n)
{
    for (int u = 0; u < r->pic.spreading->n_streams; u++)
        memcpy(to + u * to_stride, from + u * from_stride, n * sizeof *to);
}

void bl_isr_run(bl_isr *r, const bl_block *block, int stride, bl_cf32 *symbols)
{
    bl_pic *c = &r->pic;
    const int n = block->n_symbols;
    bl_pic_start(c, block->x, n);
    c->negligible = 0;
    bl_pic_add_user(c, r->user, -((c->n_taps - c->spreading->n_fingers) / 2));
    rebuild(r, block, stride, NULL, true);
    estimate_symbols(r, block, stride, false, symbols);
    rebuild(r, block, stride, symbols, true);
    /* Each refit is only a step. A fair baseline gets as many as the passes would make. */
    for (int pass = 0; !r->n_passes && pass < USUAL_PASSES; pass++)
        bl_pic_refit(c, &c->users[r->user]);
    if (!r->n_passes || r->enough_sinr > 0)
        estimate_symbols(r, block, stride, false, symbols);
    const float mrc_mse = pilot_mse(r, block, stride, symbols);
    const double mrc_turns = r->turns;
    if (has_enough_sinr(r, block, mrc_mse))
        return;
    copy_streams(r, r->mrc_symbols, n, symbols, stride, n);
    c->negligible = negligible_ratio * bl_energy(c->users[r->user].signatures, c->n_window);
    for (int pass = 0, n_passes = r->n_passes; pass < n_passes; pass++) {
        /* The strong users hide the weak ones at first, and others may start later in the block. */
        const int n_found = bl_pic_search(c, n - n / SEARCH_SPOTS * (pass % SEARCH_SPOTS), r->user,
                                          pass > 1, pass == 1);
        if (pass > 1 && n_found)
            n_passes = BL_MIN(pass + 2, r->n_passes + EXTRA_PASSES);
        for (bl_pic_user *user = c->users; user < c->users + c->n_users; user++) {
            if (!user->present || user == c->users + r->user)
                continue;
            if (pass)
                bl_pic_refit(c, user);
            bl_pic_decide(c, user, 1 - BL_PIC_MARGIN, n + 1);
        }
        if (pass) {
            /* Small as its error may be, this signature is the one that the symbols come through.
             */
            const float negligible = c->negligible;
            c->negligible = 0;
            bl_pic_refit(c, &c->users[r->user]);
            c->negligible = negligible;
        }
        estimate_symbols(r, block, stride, true, symbols);
        if (pass + 1 == n_passes ||
            (pass && has_enough_sinr(r, block, pilot_mse(r, block, stride, symbols))))
            break;
        rebuild(r, block, stride, symbols, !pass);
    }
    /* Users who are orthogonal already, as on a downlink, gain nothing from a wrong rebuild. */
    if (r->enough_sinr > 0 && mrc_mse < pilot_mse(r, block, stride, symbols)) {
        copy_streams(r, symbols, stride, r->mrc_symbols, n, n);
        r->turns = mrc_turns;
    }
}
