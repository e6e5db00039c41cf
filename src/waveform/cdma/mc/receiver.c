/*
 * The MC-CDMA receiver. A frame is taken in blocks, each of which begins with symbols that are
 * known or already decided. All is estimated anew in each, which follows a channel that drifts and
 * users that come and go.
 *
 * 1. The front end gives a vector x of all antennas' chips for each symbol.
 * 2. A detector gives z = w^H x. multiuser/iterative.h, recursive.h and despread.h have the weights
 *    and their sources.
 * 3. Gain and phase are corrected, and the channel estimate's delay and CFO update the sync
 *    estimate.
 */
#include "waveform/cdma/mc/receiver.h"

#include "core/numeric.h"
#include "multiuser/codes.h"
#include "multiuser/detectors.h"

#include <limits.h>
#include <string.h>

/* The least new symbols in a block, close to the 300 of Deng and Lee (2003). */
enum { MIN_NEW = 320 };

/*
 * Known and new symbols for each dimension. K snapshots in n dimensions keep about 1 - n / K of the
 * best SINR, so a block of 8 n loses 0.6 dB before its noise is flattened. Empirical: a longer one
 * follows the channel less well.
 */
enum { KNOWN_PER_DIMENSION = 3, NEW_PER_DIMENSION = 5 };

/* A tracker's columns: two for each user, whose drift takes a second, and two to spare. */
enum { TRACKED_PER_USER = 2, SPARE_COLUMNS = 2 };

/* A short block still has two snapshots for each dimension, which the covariance needs. */
enum { SHORT_OVERLAP_DIVISOR = 2, SHORT_NEW_DIVISOR = 8 };

/*
 * Extra passes of the recursive GSC over a block, and all passes of the Bootstrap. Empirical:
 * convergence against time.
 */
enum { LMS_WARM_UPS = 3, BOOTSTRAP_ROUNDS = 2 };

/*
 * Empirical, and of the order of Zong's 5e-4, which comes with no input scale. It can be small
 * because W starts at the decorrelator; more adds gradient noise.
 */
static const float bootstrap_step = 3e-4f;

static bool knows_signatures(const bl_multiuser *u)
{
    return u->detector == BL_DETECTOR_BOOTSTRAP || u->detector == BL_DETECTOR_DECORRELATOR ||
           u->detector == BL_DETECTOR_MMSE || u->detector == BL_DETECTOR_GROUP_BLIND;
}

static bool is_iterative(bl_detector_kind detector)
{
    return detector == BL_DETECTOR_DEFAULT || detector == BL_DETECTOR_ITERATIVE_GSC ||
           detector == BL_DETECTOR_PARTIAL_GSC;
}

static void init(bl_mc_receiver *r, bl_arena *arena, const bl_mc_format *f,
                 const bl_rx_config *config, int max_symbols)
{
    const int m = config->n_antennas, n_chips = f->grid.n_chips, n = m * n_chips;
    const int user = BL_MAX(config->user, 0);
    const int n_users = knows_signatures(&config->multiuser) ? config->multiuser.n_users : user + 1;
    const int n_overlap =
        BL_CLAMP(KNOWN_PER_DIMENSION * n, 2 * f->cdma.frame.window, BL_MAX_BLOCK_SYMBOLS / 4);
    const int n_new = BL_CLAMP(NEW_PER_DIMENSION * n, MIN_NEW, BL_MAX_BLOCK_SYMBOLS - n_overlap);
    const int n_held = BL_MIN(n_overlap + n_new, max_symbols);
    *r = (bl_mc_receiver){
        .format = f,
        .multiuser = config->multiuser,
        .m = m,
        .n = n,
        .user = user,
        .searches_cfo = config->cfo_tracker == BL_CFO_BLIND,
        .n_overlap = n_overlap,
        .n_new = n_new,
        .codes = BL_NEW(arena, float, (size_t)n_users *n_chips),
        .detected = BL_NEW(arena, bool, n_users),
        .measured = BL_NEW(arena, bl_cf32, (size_t)n_users * n),
        .x = BL_NEW(arena, bl_cf32, (size_t)n_held * n),
        .z = BL_NEW(arena, bl_cf32, n_held),
        .work = BL_NEW(arena, bl_cf32, n_held * (2 * n_users + n_chips) + n),
    };
    bl_cdma_symbols_init(&r->cdma.symbols, arena, &f->cdma.frame, max_symbols);
    if (arena->failed)
        return;
    for (int k = 0; k < n_users; k++)
        bl_code_make(f->code, n_chips, k, r->codes + k * n_chips);
    const float *code = r->codes + user * n_chips;
    const bl_detector_kind detector = r->multiuser.detector;
    bl_mc_front_init(&r->front, arena, f);
    bl_iterative_init(&r->iterative, arena,
                      &(bl_iterative_config){.grid = &f->grid,
                                             .code = code,
                                             .n_antennas = m,
                                             .max_symbols = n_held,
                                             .wide = r->searches_cfo,
                                             .channel_only = !is_iterative(detector),
                                             .n_users = detector == BL_DETECTOR_PARTIAL_GSC
                                                            ? r->multiuser.n_users
                                                            : 0});
    bl_despreader_init(&r->despreader, arena, m, n_chips,
                       knows_signatures(&r->multiuser) ? n_users : 1);
    if (detector == BL_DETECTOR_RECURSIVE_GSC)
        bl_recursive_init(&r->recursive, arena, &f->grid, code, 0, m);
    if (detector == BL_DETECTOR_BOOTSTRAP)
        bl_bootstrap_init(&r->bootstrap, arena, 2 * n_users);
    if (bl_detector_is_subspace(detector))
        bl_subspace_init(&r->subspace, arena, n);
    if (bl_subspace_is_tracked(r->multiuser.subspace))
        bl_subspace_tracker_init(
            &r->tracker, arena, r->multiuser.subspace, n,
            BL_MIN(TRACKED_PER_USER * r->multiuser.n_users + SPARE_COLUMNS, n - 1),
            1 - 1 / (float)n_held);
}

static void extract_chips(bl_mc_receiver *r, int first, int count)
{
    const int n_chips = r->format->grid.n_chips;
    const bl_cdma_sync at = bl_cdma_track_at(&r->cdma.track, &r->format->cdma, first);
    for (int a = 0; a < r->m; a++)
        bl_mc_front_extract(&r->front, r->samples, a, &at, &r->level, count, r->n,
                            r->x + a * n_chips);
}

/* Of the user's paths in the window, from the phase step between neighbouring chips. */
static double mean_delay_samples(const bl_mc_receiver *r)
{
    const bl_chip_grid *g = &r->format->grid;
    const float *code = r->codes + r->user * g->n_chips;
    const int middle = bl_ceil_div(r->format->n_prefix, 2);
    bl_cf32 sum = 0;
    for (const bl_cf32 *h = r->iterative.channel; h < r->iterative.channel + r->n; h += g->n_chips)
        for (int c = 1; c < g->n_chips; c++)
            if (g->bins[c] == g->bins[c - 1] + 1)
                sum += h[c] * conjf(h[c - 1]) * code[c] * code[c - 1];
    return -bl_turns(sum * bl_phasor((double)middle / g->n_fft)) * g->n_fft;
}

/*
 * A user whose preamble was detected keeps its own signature, delayed as this user's has been
 * since. Any other is taken to share this user's channel, as on a downlink.
 */
static void update_signatures(bl_mc_receiver *r)
{
    const bl_chip_grid *g = &r->format->grid;
    const double drift_samples = mean_delay_samples(r) - r->preamble_delay_samples;
    const float *own = r->codes + r->user * g->n_chips;
    for (int i = 0; i < r->n; i++) {
        const int chip = i % g->n_chips;
        const bl_cf32 drift = bl_phasor(-drift_samples * g->bins[chip] / g->n_fft);
        for (int k = 0; k < r->despreader.n_users; k++)
            r->despreader.signatures[k * r->n + i] =
                r->detected[k]
                    ? r->measured[k * r->n + i] * drift
                    : r->iterative.channel[i] * own[chip] * r->codes[k * g->n_chips + chip];
    }
}

/* The share of the known symbols' outputs that is not those symbols. */
static float known_error(const bl_block *block, const bl_cf32 *z)
{
    float energy = 1e-30f;
    for (int i = 0; i < block->n_symbols; i++)
        energy += block->known[i] != 0 ? bl_power(z[i]) : 0;
    return 1 - bl_power(bl_inner(block->known, z, block->n_symbols)) /
                   (energy * bl_energy(block->known, block->n_symbols));
}

/*
 * Under strong users the loop is too slow to get from the matched filter to the decorrelator, and
 * among weak ones too slow to get back. So it runs from both, and the known symbols choose.
 */
static void run_bootstrap(bl_mc_receiver *r, const bl_block *block)
{
    const int k = r->despreader.n_users, n_symbols = block->n_symbols;
    bl_cf32 *tried = r->iterative.symbols;
    float z[2 * BL_MAX_CHIPS];
    bl_despreader_matched(&r->despreader, r->user, BL_CHIPS_MAXIMAL_RATIO, r->work);
    bl_adjoint_product(r->z, r->work, r->x, 1, r->n, n_symbols);
    bl_adjoint_product(r->work, r->despreader.bank, r->x, k, r->n, n_symbols);
    for (int start = 0; start < 2; start++) {
        if (start)
            bl_bootstrap_preset(&r->bootstrap, &r->despreader);
        else
            bl_bootstrap_reset(&r->bootstrap);
        for (int step = 0; step < BOOTSTRAP_ROUNDS * n_symbols; step++) {
            bl_bootstrap_step(&r->bootstrap, (const float *)(r->work + step % n_symbols * k),
                              bootstrap_step, z);
            tried[step % n_symbols] = CMPLXF(z[2 * r->user], z[2 * r->user + 1]);
        }
        if (known_error(block, tried) < known_error(block, r->z))
            memcpy(r->z, tried, n_symbols * sizeof *tried);
    }
}

/* The fingers span the user's signature. A short block takes that from the known symbols instead.
 */
static void run_subspace(bl_mc_receiver *r, int n_symbols)
{
    const bool is_short = r->cdma.short_blocks;
    bl_cf32 *weights = r->iterative.weights, *group = r->despreader.bank;
    bl_subspace_of_block(&r->subspace, &r->tracker,
                         is_short ? BL_SUBSPACE_EVD : r->multiuser.subspace, r->x, r->n_seen,
                         n_symbols);
    if (is_short)
        bl_subspace_allow_mismatch(&r->subspace,
                                   memcpy(group, r->iterative.channel, r->n * sizeof *group));
    else
        bl_subspace_signature(&r->subspace, r->iterative.fingers, r->iterative.n_fingers, group);
    if (r->multiuser.detector == BL_DETECTOR_BLIND) {
        bl_subspace_solve_weights(&r->subspace, group, r->multiuser.decorrelating, weights);
    } else {
        int count = 1;
        update_signatures(r);
        for (int k = 0; k < r->despreader.n_users && count < r->subspace.rank; k++)
            if (r->detected[k])
                memcpy(group + count++ * r->n, r->despreader.signatures + k * r->n,
                       r->n * sizeof *group);
        bl_subspace_solve_group_weights(&r->subspace, group, count, weights);
    }
    bl_scale(weights, 1 / sqrtf(bl_energy(weights, r->n) + 1e-30f), r->n);
    bl_adjoint_product(r->z, weights, r->x, 1, r->n, n_symbols);
}

static void run_linear(bl_mc_receiver *r, const bl_block *block)
{
    const int n_symbols = block->n_symbols;
    bl_despreader *d = &r->despreader;
    bl_cf32 *weights = r->work;
    if (r->multiuser.detector == BL_DETECTOR_MATCHED)
        memcpy(d->signatures, r->iterative.channel, r->n * sizeof *weights);
    else
        update_signatures(r);
    if (r->multiuser.detector != BL_DETECTOR_MMSE)
        bl_despreader_prepare(d);
    if (r->multiuser.detector == BL_DETECTOR_BOOTSTRAP) {
        run_bootstrap(r, block);
        return;
    }
    if (r->multiuser.detector == BL_DETECTOR_MATCHED) {
        bl_despreader_matched(d, 0, r->multiuser.chip_weights, weights);
    } else if (r->multiuser.detector == BL_DETECTOR_DECORRELATOR) {
        bl_despreader_decorrelate(d, r->user, weights);
    } else {
        float noise = 0;
        bl_eigen_run(&r->iterative.eigen, r->iterative.r_in, r->n);
        bl_eigen_rank(&r->iterative.eigen, n_symbols, &noise);
        bl_despreader_mmse(d, r->user, noise, weights);
    }
    bl_adjoint_product(r->z, weights, r->x, 1, r->n, n_symbols);
}

/* LMS needs hundreds of symbols to settle, so it makes extra passes over a block whose windows are
 * new. */
static void run_recursive(bl_mc_receiver *r, const bl_block *block, double turns)
{
    const int n_rounds = r->trained_shift == r->cdma.track.shift ? 1 : 1 + LMS_WARM_UPS;
    r->trained_shift = r->cdma.track.shift;
    for (int step = 0; step < n_rounds * block->n_symbols; step++) {
        const int i = step % block->n_symbols;
        r->z[i] = bl_recursive_step(&r->recursive, r->x + i * r->n, bl_phasor(turns * i),
                                    block->known[i], block->bits_per_symbol);
    }
}

static void detect(bl_mc_receiver *r, const bl_block *block)
{
    const bl_detector_kind detector = r->multiuser.detector;
    if (is_iterative(detector)) {
        bl_iterative_run(&r->iterative, block);
        memcpy(r->z, r->iterative.symbols, block->n_symbols * sizeof *r->z);
        return;
    }
    bl_iterative_estimate_channel(&r->iterative, block);
    const double turns = r->iterative.cfo_subcarriers * r->format->grid.turns_per_subcarrier;
    if (detector == BL_DETECTOR_RECURSIVE_GSC) {
        run_recursive(r, block, turns);
    } else {
        if (bl_detector_is_subspace(detector))
            run_subspace(r, block->n_symbols);
        else
            run_linear(r, block);
        bl_shift_frequency(r->z, -turns, block->n_symbols);
    }
}

/* On one chip, before despreading. */
static float best_antenna_sinr(const bl_mc_receiver *r)
{
    const int n_chips = r->format->grid.n_chips;
    float best = 1e-6f;
    for (int at = 0; at < r->n; at += n_chips) {
        float r_in = 1e-9f;
        for (int i = at; i < at + n_chips; i++)
            r_in += fabsf(crealf(r->iterative.r_in[i * (r->n + 1)]));
        best = fmaxf(best, bl_energy(r->iterative.channel + at, n_chips) / r_in);
    }
    return best;
}

static void start_frame(bl_mc_receiver *r, const bl_samples *samples, const bl_cdma_sync *sync)
{
    const bl_mc_format *f = r->format;
    r->samples = samples;
    r->level =
        bl_cdma_measure_level(samples, sync->start, f->cdma.frame.n_preamble * f->cdma.n_symbol);
    r->trained_shift = INT_MAX;
    if (r->multiuser.detector == BL_DETECTOR_RECURSIVE_GSC)
        bl_recursive_reset(&r->recursive);
    if (!knows_signatures(&r->multiuser))
        return;
    extract_chips(r, 0, f->cdma.frame.n_preamble);
    bl_iterative_estimate_channel(
        &r->iterative, &(bl_block){r->x, r->cdma.symbols.sent, f->cdma.frame.n_preamble, 1, true});
    r->preamble_delay_samples = mean_delay_samples(r);
    bl_mc_estimate_other_users(r);
}

static void run(bl_cdma_receiver *receiver, const bl_samples *samples, const bl_cdma_sync *sync,
                int n_branches, int first, int end, int bits_per_symbol)
{
    bl_mc_receiver *r = (bl_mc_receiver *)receiver;
    (void)n_branches;
    const bl_mc_format *f = r->format;
    const bool is_short = receiver->short_blocks;
    const int n_blocks =
        bl_ceil_div(end - first, is_short ? r->n_new / SHORT_NEW_DIVISOR : r->n_new);
    const int n_overlap = is_short ? r->n_overlap / SHORT_OVERLAP_DIVISOR : r->n_overlap;
    r->cdma.track = bl_cdma_track_start(&f->cdma, sync, end, is_short);
    start_frame(r, samples, sync);
    for (int b = 0, from = first, to = 0; b < n_blocks; b++, from = to) {
        const int n_known = BL_MIN(n_overlap, from), begin = from - n_known;
        to = first + (end - first) * (b + 1) / n_blocks;
        const bl_block block = {r->x, r->cdma.symbols.sent + begin, to - begin, bits_per_symbol,
                                !r->searches_cfo};
        r->n_seen = b ? n_known : 0;
        extract_chips(r, begin, block.n_symbols);
        detect(r, &block);
        float sinr[BL_MAX_BLOCK_SYMBOLS];
        const float mean_sinr = bl_block_correct_gain_phase(&block, r->z, sinr, r->work);
        memcpy(r->cdma.symbols.received + from, r->z + n_known, (to - from) * sizeof *r->z);
        memcpy(r->cdma.symbols.sinr + from, sinr + n_known, (to - from) * sizeof *sinr);
        bl_block_decide(&block, r->z, r->cdma.symbols.sent + begin);
        bl_cdma_track_block(&r->cdma.track, &f->cdma, (begin + to) / 2.0, mean_delay_samples(r),
                            r->iterative.cfo_subcarriers * f->grid.turns_per_subcarrier, mean_sinr,
                            best_antenna_sinr(r));
    }
}

bl_cdma_receiver *bl_mc_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                        const bl_rx_config *config, int max_symbols)
{
    bl_mc_receiver *r = BL_NEW(arena, bl_mc_receiver, 1);
    if (!r)
        return NULL;
    init(r, arena, (const bl_mc_format *)format, config, max_symbols);
    r->cdma.run = run;
    return arena->failed ? NULL : &r->cdma;
}
