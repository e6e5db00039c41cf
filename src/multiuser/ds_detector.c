/* Chooses and runs an MC DS-CDMA detector. ds_detector.h says what each works on. */
#include "multiuser/ds_detector.h"

#include "core/error.h"
#include "core/numeric.h"
#include "multiuser/detectors.h"

#include <string.h>

/* A limit of size: a covariance of 640 dimensions takes 3 MB, and its work grows as the cube. */
enum { MAX_VECTOR = 640 };

/*
 * The least new and known symbols in a block. Empirical: a longer block estimates better, and a
 * shorter one follows the channel better.
 */
enum { DEFAULT_NEW = 160, DEFAULT_OVERLAP = 64, SHORT_OVERLAP = 40 };

/*
 * Known symbols for each dimension, and as many new ones. K snapshots in n dimensions keep about 1
 * - n / K of the best SINR, so the combiners' 4 n lose 1.2 dB before their decisions double K. The
 * subspace detectors use both halves from the start. The values are empirical, as above.
 */
enum { COMBINER_SNAPSHOTS = 4, SUBSPACE_SNAPSHOTS = 3 };

/*
 * Passes of LMS over the known symbols, where RLS needs one. Empirical: convergence against time.
 */
enum { LMS_TRAINING_PASSES = 3 };

/* Passes of MMSE/PIC's channel estimates over a block, before its filter starts. Empirical. */
enum { CHANNEL_PASSES = 2 };

/* An asynchronous substream takes two dimensions of a window, and with echoes up to three. */
enum { DIMENSIONS_PER_STREAM = 2, MAX_DIMENSIONS_PER_STREAM = 3 };

/*
 * A tracker has spare columns, enough for one unknown substream, and leaves a quarter of the
 * dimensions to measure the noise in. Both are empirical.
 */
enum { SPARE_COLUMNS = 2 };
static const double max_tracked_share = 0.75;

/* ISR stops at 13 dB, where the weakest code has 6 dB to spare. */
static const float enough_sinr = 20;

/*
 * The group-blind detector nulls a part of a symbol only if it has this share of its energy.
 * Empirical: nulling a sliver costs more noise than it saves.
 */
static const float min_nulled_share = 0.03f;

static bool is_trained(bl_detector_kind kind)
{
    return kind == BL_DETECTOR_LMS || kind == BL_DETECTOR_RLS;
}

static bool is_mmse_pic(const bl_multiuser *u)
{
    return u->detector == BL_DETECTOR_MMSE && u->n_pic_passes;
}

static int tracked_rank(const bl_spreading *s, int m, int n_users)
{
    return BL_MIN(MAX_DIMENSIONS_PER_STREAM * n_users * s->n_streams + SPARE_COLUMNS,
                  (int)(max_tracked_share * bl_window_length(s, m)));
}

bool bl_ds_detector_check(const bl_spreading *s, const bl_multiuser *u, int m, bl_error *error)
{
    const int n_window = bl_window_length(s, m);
    const char *name = bl_detector_names[bl_detector_for(BL_WAVEFORM_MC_DS_CDMA, u->detector)];
    const int n = bl_detector_is_subspace(u->detector) ? n_window : bl_despread_length(s, m);
    if (n > MAX_VECTOR)
        return bl_fail(error,
                       "the %s detector would weigh %d values at once, and takes %d: use fewer "
                       "antennas or fingers",
                       name, n, MAX_VECTOR);
    return !bl_detector_is_subspace(u->detector) ||
           DIMENSIONS_PER_STREAM * u->n_users * s->n_streams < n_window ||
           bl_fail(error,
                   "the load is too high: %d users leave the %s detector no noise subspace in %d "
                   "dimensions",
                   u->n_users, name, n_window);
}

void bl_ds_detector_init(bl_ds_detector *d, bl_arena *arena, const bl_spreading *s,
                         const bl_multiuser *multiuser, int m, int user, int max_symbols)
{
    const bl_detector_kind kind = bl_detector_for(BL_WAVEFORM_MC_DS_CDMA, multiuser->detector);
    const int n_window = bl_window_length(s, m), n = bl_despread_length(s, m);
    const int n_users = BL_MAX(multiuser->n_users, user + 1), most = BL_MAX_BLOCK_SYMBOLS / 2;
    const int n_wanted = kind == BL_DETECTOR_ISR ? 0
                         : bl_detector_is_subspace(kind)
                             ? SUBSPACE_SNAPSHOTS * n_window
                             : BL_MAX(COMBINER_SNAPSHOTS * n, 2 * DEFAULT_OVERLAP);
    *d = (bl_ds_detector){.spreading = s,
                          .multiuser = *multiuser,
                          .m = m,
                          .user = user,
                          .n_window = n_window,
                          .n_despread = n,
                          .n_overlap = BL_CLAMP(n_wanted, DEFAULT_OVERLAP, most),
                          .n_new = BL_CLAMP(n_wanted, DEFAULT_NEW, most)};
    d->multiuser.detector = kind;
    d->n_short_overlap = BL_CLAMP(2 * n, SHORT_OVERLAP, d->n_overlap);
    d->n_short_new = d->n_short_overlap / 2;
    const int n_held = BL_MIN(d->n_overlap + d->n_new, max_symbols);
    d->bases = BL_NEW(arena, bl_cf32, s->n_streams * n * n_window);
    d->windows = BL_NEW(arena, bl_cf32, (size_t)n_held * n_window);
    d->despread = BL_NEW(arena, bl_cf32, (n_held + s->n_chips) * n);
    d->decided = BL_NEW(arena, bl_cf32, n_held);
    d->weights = BL_NEW(arena, bl_cf32, n_window);
    bl_optimum_init(&d->optimum, arena, n, n_held);
    if (kind == BL_DETECTOR_ISR || kind == BL_DETECTOR_GROUP_BLIND || multiuser->n_pic_passes)
        bl_isr_init(&d->isr, arena, s, m, n_users, user, n_held);
    d->isr.n_passes = multiuser->n_pic_passes ? multiuser->n_pic_passes : d->isr.n_passes;
    d->isr.enough_sinr = multiuser->n_pic_passes ? 0 : enough_sinr;
    if (is_trained(kind)) {
        bl_training training = bl_training_defaults(kind == BL_DETECTOR_RLS);
        bl_trained_init(&d->trained, arena, n, multiuser->chip_based ? s->n_chips : 0, &training);
    }
    if (is_mmse_pic(multiuser)) {
        bl_training training = bl_training_defaults(true);
        training.n_repeats = multiuser->n_pic_passes;
        bl_mmse_pic_init(&d->mmse_pic, arena, BL_CANCEL_REPAIRED, n,
                         DIMENSIONS_PER_STREAM * n_users * s->n_streams, 1, &training);
    }
    if (bl_detector_is_subspace(kind)) {
        d->group = BL_NEW(arena, bl_cf32, (size_t)n_window * n_window);
        bl_subspace_init(&d->subspace, arena, n_window);
    }
    if (bl_subspace_is_tracked(multiuser->subspace))
        bl_subspace_tracker_init(&d->tracker, arena, multiuser->subspace, n_window,
                                 tracked_rank(s, m, n_users),
                                 1 - 1 / (float)(d->n_overlap + d->n_new));
    bl_time_code(s, user, d->code);
    if (!arena->failed)
        bl_despreading_bases(s, m, user, d->bases);
}

static const bl_cf32 *basis_of(const bl_ds_detector *d, int stream)
{
    return d->bases + stream * d->n_despread * d->n_window;
}

/* Turns the block into one substream's despread vectors, and estimates the channel. */
static void despread(bl_ds_detector *d, int stream, bl_block *block)
{
    bl_adjoint_product(d->despread, basis_of(d, stream), d->windows, d->n_despread, d->n_window,
                       block->n_symbols);
    block->x = d->despread;
    bl_optimum_estimate(&d->optimum, block, block->known);
}

static float best_antenna_sinr(const bl_ds_detector *d)
{
    float sinr[BL_MAX_ANTENNAS] = {0}, best = 1e-6f;
    for (int i = 0; i < d->n_despread; i++) {
        const int antenna = i / d->spreading->n_fingers % d->m;
        sinr[antenna] += bl_power(d->optimum.channel[i]) /
                         (fabsf(crealf(d->optimum.r_in[i * (d->n_despread + 1)])) + 1e-9f);
        best = fmaxf(best, sinr[antenna]);
    }
    return best;
}

/* Once from the known symbols, and again with the decisions. */
static void run_optimum(bl_ds_detector *d, const bl_block *block, bl_cf32 *z)
{
    bl_optimum *o = &d->optimum;
    for (int round = 0; round < 2; round++) {
        if (round) {
            bl_block_decide(block, z, d->decided);
            bl_optimum_estimate(o, block, d->decided);
        }
        bl_optimum_solve_weights(o, d->multiuser.detector,
                                 d->multiuser.per_subcarrier ? d->spreading->n_copies : 1);
        bl_scale(o->weights, 1 / (cabsf(bl_inner(o->weights, o->channel, o->n)) + 1e-12f), o->n);
        bl_adjoint_product(z, o->weights, block->x, 1, o->n, block->n_symbols);
    }
}

/* A vector for each chip: the basis's terms, with the time code left in. */
static const bl_cf32 *extract_chips(bl_ds_detector *d, int stream, int symbol, int n_symbols)
{
    const bl_spreading *s = d->spreading;
    const int n = d->n_despread, n_branches = d->m * s->n_bands;
    bl_cf32 *out = d->despread + n_symbols * n;
    for (int j = 0; j < n; j++) {
        const int band = bl_band_of(s, bl_subcarrier_of(s, stream, j / (d->m * s->n_fingers)));
        const int first =
            j % s->n_fingers * n_branches + j / s->n_fingers % d->m * s->n_bands + band;
        for (int t = 0, at = first; t < s->n_chips; t++, at += n_branches)
            out[t * n + j] = d->windows[symbol * d->n_window + at] *
                             conjf(basis_of(d, stream)[j * d->n_window + at]) * d->code[t] *
                             sqrtf((float)s->n_chips);
    }
    return out;
}

/* The filter first trains on the known symbols alone, and then runs over the block. */
static void run_trained(bl_ds_detector *d, int stream, const bl_block *block, bl_cf32 *z)
{
    const int n_training_passes =
        d->multiuser.detector == BL_DETECTOR_LMS ? LMS_TRAINING_PASSES : 1;
    bl_trained_reset(&d->trained, d->code);
    for (int round = 0; round <= n_training_passes; round++) {
        for (int i = 0; i < block->n_symbols; i++) {
            if (round < n_training_passes && block->known[i] == 0)
                continue;
            const bl_cf32 *x = d->multiuser.chip_based
                                   ? extract_chips(d, stream, i, block->n_symbols)
                                   : block->x + i * d->n_despread;
            z[i] = bl_trained_step(&d->trained, x, block->known[i], block->bits_per_symbol);
        }
    }
}

/*
 * Gives MMSE/PIC the wanted symbol, and then the decisions on all that overlaps it: the user's
 * other substreams, and two symbols of everyone else's. Returns their count.
 */
static int gather_symbols(bl_ds_detector *d, int stream, int symbol, bl_cf32 wanted)
{
    const bl_pic *c = &d->isr.pic;
    bl_cf32 *out = d->mmse_pic.symbols;
    int count = 0;
    out[count++] = wanted;
    for (int k = 0; k < c->n_users; k++) {
        const bl_pic_user *user = &c->users[k];
        const int delay = user->delay - c->users[d->user].delay;
        const int first = symbol + (int)floor((double)-delay / d->spreading->n_chips);
        for (int u = 0; user->present && u < d->spreading->n_streams; u++) {
            if (k != d->user || u != stream)
                out[count++] = bl_pic_symbols(c, user, u)[first];
            if (k != d->user)
                out[count++] = bl_pic_symbols(c, user, u)[first + 1];
        }
    }
    return count;
}

/* As run_trained, once the channels have settled on the decisions that ISR has left. */
static void run_mmse_pic(bl_ds_detector *d, int stream, const bl_block *block, bl_cf32 *z)
{
    bl_mmse_pic *p = &d->mmse_pic;
    bl_block_decide(block, z, d->decided);
    bl_mmse_pic_reset(p, gather_symbols(d, stream, 0, 0));
    for (int pass = 0; pass < CHANNEL_PASSES; pass++) {
        for (int i = 0; i < block->n_symbols; i++) {
            gather_symbols(d, stream, i, d->decided[i]);
            bl_mmse_pic_track(p, block->x + i * d->n_despread);
        }
    }
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < block->n_symbols; i++) {
            if (!round && block->known[i] == 0)
                continue;
            gather_symbols(d, stream, i, block->known[i]);
            z[i] = bl_mmse_pic_step(p, block->x + i * d->n_despread, block->bits_per_symbol);
        }
    }
}

/* After the wanted signature, the parts of everyone's symbols that fall into its window. */
static int gather_group(bl_ds_detector *d, int stream)
{

    const bl_pic *c = &d->isr.pic;
    int count = 1;
    for (int k = 0; k < c->n_users; k++) {
        for (int u = 0; c->users[k].present && u < d->spreading->n_streams; u++) {
            const bl_cf32 *signature = c->users[k].signatures + u * c->n_window;
            for (int symbol = -2; symbol <= 1 && count < d->subspace.rank; symbol++) {
                const int at = bl_pic_window_start(c, &c->users[k], symbol);
                const int from = BL_MAX(at, 0), n = BL_MIN(at + c->n_window, d->n_window) - from;
                if (n <= 0 || (k == d->user && u == stream && !symbol) ||
                    !(bl_energy(signature + from - at, n) >
                      min_nulled_share * bl_energy(signature, c->n_window)))
                    continue;
                bl_cf32 *column =
                    memset(d->group + count++ * d->n_window, 0, d->n_window * sizeof *column);
                memcpy(column + from, signature + from - at, n * sizeof *column);
            }
        }
    }
    return count;
}

static void run_subspace(bl_ds_detector *d, int stream, int n_symbols, bl_cf32 *z)
{
    if (d->is_short) {
        bl_product(d->group, basis_of(d, stream), d->optimum.channel, d->n_window, d->n_despread,
                   1);
        bl_subspace_allow_mismatch(&d->subspace, d->group);
    } else {
        bl_subspace_signature(&d->subspace, basis_of(d, stream), BL_MIN(d->n_despread, d->n_window),
                              d->group);
    }
    if (d->multiuser.detector == BL_DETECTOR_GROUP_BLIND)
        bl_subspace_solve_group_weights(&d->subspace, d->group, gather_group(d, stream),
                                        d->weights);
    else
        bl_subspace_solve_weights(&d->subspace, d->group, d->multiuser.decorrelating, d->weights);
    bl_scale(d->weights, 1 / sqrtf(bl_energy(d->weights, d->n_window) + 1e-30f), d->n_window);
    bl_adjoint_product(z, d->weights, d->windows, 1, d->n_window, n_symbols);
}

double bl_ds_detect(bl_ds_detector *d, const bl_block *block, int stride, bl_cf32 *symbols)
{
    const bl_detector_kind kind = d->multiuser.detector;
    bl_pic *pic = &d->isr.pic;
    d->isr.turns = 0;
    if (pic->users)
        bl_isr_run(&d->isr, block, stride, symbols);
    const bool cancels_chips = d->multiuser.n_pic_passes && is_trained(kind);
    if (cancels_chips)
        bl_pic_restore(pic, &pic->users[d->user]);
    const int n_symbols =
        kind == BL_DETECTOR_ISR ? BL_MIN(block->n_symbols, DEFAULT_OVERLAP) : block->n_symbols;
    bl_extract_windows(d->spreading, d->m, cancels_chips ? pic->residual : block->x, n_symbols,
                       d->windows);
    if (bl_detector_is_subspace(kind))
        bl_subspace_of_block(&d->subspace, &d->tracker,
                             d->is_short ? BL_SUBSPACE_EVD : d->multiuser.subspace, d->windows,
                             d->n_seen, n_symbols);
    for (int u = 0; u < (kind == BL_DETECTOR_ISR ? 1 : d->spreading->n_streams); u++) {
        bl_block own = {NULL, block->known + u * stride, n_symbols, block->bits_per_symbol, true};
        despread(d, u, &own);
        d->antenna_sinr = best_antenna_sinr(d);
        if (bl_detector_is_subspace(kind))
            run_subspace(d, u, n_symbols, symbols + u * stride);
        else if (is_trained(kind))
            run_trained(d, u, &own, symbols + u * stride);
        else if (is_mmse_pic(&d->multiuser))
            run_mmse_pic(d, u, &own, symbols + u * stride);
        else if (kind != BL_DETECTOR_ISR)
            run_optimum(d, &own, symbols + u * stride);
    }
    return kind == BL_DETECTOR_ISR ? d->isr.turns : 0;
}
