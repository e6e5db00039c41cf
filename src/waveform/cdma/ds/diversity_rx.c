/*
 * The mobile's side of a transmit diversity scheme. It needs neither the array nor the bearing: its
 * pilots came through the same beams as its data.
 *
 * 1. The training field shows the time code, and any co-channel users that share it.
 * 2. With Y a block's despread vectors and S what the branches sent, the LS channel estimate is H =
 *    Y S^H (S S^H)^-1. The differential schemes detect without it.
 * 3. multiuser/spacetime.h detects the symbols. Their decisions give the CFO and a better H, and it
 *    detects them again.
 * 4. For beam selection, the sounding shows the strongest subarray on each subcarrier.
 *
 * Source: B. Hu, "Multicarrier DS-CDMA Communication Systems Using Smart Antennas", 2006, which
 * takes H as known.
 */
#include "waveform/cdma/ds/diversity_rx.h"

#include "core/numeric.h"
#include "dsp/cfar.h"
#include "dsp/linalg.h"
#include "dsp/periodogram.h"
#include "multiuser/block.h"
#include "multiuser/codes.h"
#include "sync/preamble_detector.h"
#include "waveform/cdma/ds/diversity.h"
#include "waveform/cdma/ds/front.h"

#include <string.h>

/*
 * Known and new symbols in a block, as multiuser/ds_detector.c has them by default. Empirical: a
 * longer block estimates better, and a shorter one follows the channel better.
 */
enum { OVERLAP = 64, MAX_NEW = 160, MAX_HELD = OVERLAP + MAX_NEW + 2 * BL_MAX_BRANCHES };
enum { SHORT_OVERLAP = 32, SHORT_NEW = 16 };
enum { MAX_REGRESSORS = BL_MAX_COPIES * BL_MAX_BRANCHES };

/*
 * The CFAR threshold for a co-channel user: noise passes it with Q(4.5) = 3e-6 for each user tried.
 * Empirical: a false user costs a null, and a missed one interferes.
 */
static const float cochannel_cfar_sigmas = 4.5f;

/*
 * Without noise, a co-channel user must still be within 40 dB of all that was despread. Empirical:
 * it keeps the estimate's own error from passing for one.
 */
static const float min_cochannel_ratio = 1e-4f;

/*
 * Loads S S^H in case two users' signs coincide. Its diagonal is 16 or more, so that adds no bias.
 */
static const float ls_loading = 1e-3f;

typedef struct {
    bl_cdma_receiver cdma;
    const bl_ds_format *format;
    int m, user, n_known_users; /* the decorrelator's; 0 for the correlator */
    int n_window, n;            /* as in bl_ds_detector */
    bl_ds_front front;
    bl_spacetime detector;
    bl_periodogram periodogram;
    bl_cf32 *chips, *windows, *bases, *despread, *branches, *regressors, *preamble_channels,
        *residual, *z, *work, *gram;

    const bl_samples *samples;
    bl_cdma_level level;
    int n_branches, n_users[BL_MAX_SUBSTREAMS]; /* on its time code */
} bl_diversity_receiver;

static void init(bl_diversity_receiver *r, bl_arena *arena, const bl_ds_format *f,
                 const bl_rx_config *config, int max_symbols)
{
    const bl_spreading *s = &f->spreading;
    const int m = config->n_antennas, user = BL_MAX(config->user, 0);
    const int n = bl_despread_length(s, m), n_window = bl_window_length(s, m);
    *r = (bl_diversity_receiver){
        .format = f,
        .m = m,
        .user = user,
        .n_known_users =
            config->multiuser.detector == BL_DETECTOR_DECORRELATOR ? config->multiuser.n_users : 0,
        .n_window = n_window,
        .n = n,
        .chips = BL_NEW(arena, bl_cf32, (MAX_HELD + 1) * s->n_chips * m * s->n_bands),
        .windows = BL_NEW(arena, bl_cf32, MAX_HELD * n_window),
        .bases = BL_NEW(arena, bl_cf32, s->n_streams * n * n_window),
        .despread = BL_NEW(arena, bl_cf32, MAX_HELD * n),
        .branches = BL_NEW(arena, bl_cf32, s->n_streams * MAX_HELD),
        .residual = BL_NEW(arena, bl_cf32, MAX_HELD * n),
        .regressors = BL_NEW(arena, bl_cf32, MAX_REGRESSORS * MAX_HELD),
        .preamble_channels = BL_NEW(arena, bl_cf32, s->n_streams * MAX_REGRESSORS * n),
        .z = BL_NEW(arena, bl_cf32, MAX_HELD),
        .work = BL_NEW(arena, bl_cf32, MAX_REGRESSORS * MAX_HELD + BL_MAX_BRANCHES * n_window),
        .gram = BL_NEW(arena, bl_cf32, 2 * MAX_REGRESSORS * MAX_REGRESSORS)};
    bl_ds_front_init(&r->front, arena, f, m, user);
    bl_spacetime_init(&r->detector, arena, n, s->n_copies);
    bl_periodogram_init(&r->periodogram, arena, MAX_HELD);
    bl_cdma_symbols_init(&r->cdma.symbols, arena, &f->cdma.frame, max_symbols + BL_MAX_BRANCHES);
}

static void extract_windows(bl_diversity_receiver *r, int begin, int n_symbols)
{
    const bl_cdma_format *f = &r->format->cdma;
    const bl_cdma_sync at = bl_cdma_track_at(&r->cdma.track, f, begin);
    bl_ds_front_extract(&r->front, r->samples, &at, &r->level, n_symbols + 1, r->chips);
    bl_extract_windows(&r->format->spreading, r->m, r->chips, n_symbols, r->windows);
}

static void despread(bl_diversity_receiver *r, int stream, int n_symbols)
{
    bl_adjoint_product(r->despread, r->bases + stream * r->n * r->n_window, r->windows, r->n,
                       r->n_window, n_symbols);
}

/* A column for each branch, of a user's signs from that symbol on. */
static void write_signs(bl_cf32 *columns, int user, int stream, int n_branches, int first,
                        int n_symbols)
{
    for (int b = 0; b < n_branches; b++)
        for (int i = 0; i < n_symbols; i++)
            *columns++ = bl_diversity_sign(user, stream, b, first + i) / sqrtf((float)n_branches);
}

/* The LS channel estimate from the despread vectors, given that `regressors` was sent. */
static void estimate_channels(bl_diversity_receiver *r, int count, int n_symbols, bl_cf32 *channels)
{
    bl_cf32 *factor = r->gram + count * count;
    bl_conjugate(&r->regressors, 1, (size_t)count * n_symbols);
    bl_adjoint_product(r->gram, r->regressors, r->regressors, count, n_symbols, count);
    bl_factor(factor, r->gram, ls_loading, count);
    for (int i = 0; i < count * count; i++)
        r->gram[i] = i % (count + 1) == 0;
    bl_solve(factor, r->gram, count, count);
    bl_product(r->work, r->regressors, r->gram, n_symbols, count, count);
    bl_product(channels, r->despread, r->work, r->n, n_symbols, count);
    bl_conjugate(&r->regressors, 1, (size_t)count * n_symbols);
}

/* The time code on which the training field is strongest. A frequency code passes for channel. */
static void find_code(bl_diversity_receiver *r, int first, int n_symbols)
{
    const bl_spreading *s = &r->format->spreading;
    int best = 0;
    float best_energy = 0;
    write_signs(r->regressors, r->user, 0, r->n_branches, first, n_symbols);
    bl_product(r->work, r->windows, r->regressors, r->n_window, n_symbols, r->n_branches);
    for (int code = 0; code < bl_code_count(s->code, s->n_chips); code++) {
        bl_despreading_bases(s, r->m, code, r->bases);
        bl_adjoint_product(r->despread, r->bases, r->work, r->n, r->n_window, r->n_branches);
        const float energy = bl_energy(r->despread, r->n * r->n_branches);
        best = energy > best_energy ? code : best;
        best_energy = BL_MAX(energy, best_energy);
    }
    bl_despreading_bases(s, r->m, best, r->bases);
    bl_ds_front_set_user(&r->front, best);
}

/* The user whose training field best explains the residual, or -1 if none passes the CFAR test. */
static int find_cochannel_user(bl_diversity_receiver *r, int stream, int count, int first,
                               int n_symbols, const bl_cf32 *channels)
{
    bl_cf32 *residual = r->residual, *signs = r->regressors + count * n_symbols;
    memcpy(residual, r->despread, (size_t)n_symbols * r->n * sizeof *residual);
    for (int j = 0; j < count; j++)
        for (int i = 0; i < n_symbols; i++)
            bl_add_scaled(residual + i * r->n, channels + j * r->n,
                          -r->regressors[j * n_symbols + i], r->n);
    /* What is left may be one other user, who fills a single dimension of each branch. */
    const float noise_floor = bl_energy(residual, n_symbols * r->n);
    float most =
        fmaxf(noise_floor * bl_cfar_factor((float)r->n_branches, cochannel_cfar_sigmas),
              min_cochannel_ratio * (float)n_symbols * bl_energy(r->despread, n_symbols * r->n));
    int best = -1;
    for (int user = 0; user < r->n_known_users; user++) {
        write_signs(signs, user, stream, r->n_branches, first, n_symbols);
        bl_product(r->work, residual, signs, r->n, n_symbols, r->n_branches);
        const float energy = bl_energy(r->work, r->n * r->n_branches);
        best = energy > most ? user : best;
        most = BL_MAX(energy, most);
    }
    return best;
}

/* From the training field: this user's channels, and those of any that share its time code. */
static void estimate_user_channels(bl_diversity_receiver *r, int stream, int first, int n_symbols)
{
    bl_cf32 *channels = r->preamble_channels + stream * MAX_REGRESSORS * r->n;
    int n_users = 0;
    despread(r, stream, n_symbols);
    for (int user = r->user; user >= 0;) {
        write_signs(r->regressors + n_users++ * r->n_branches * n_symbols, user, stream,
                    r->n_branches, first, n_symbols);
        estimate_channels(r, n_users * r->n_branches, n_symbols, channels);
        user = r->n_known_users && n_users < r->format->spreading.n_copies
                   ? find_cochannel_user(r, stream, n_users * r->n_branches, first, n_symbols,
                                         channels)
                   : -1;
    }
    r->n_users[stream] = n_users;
}

/* All come through one channel from one sender, so the others' phases have moved as this user's
 * has. */
static void solve_weights(bl_diversity_receiver *r, int stream)
{
    const int n = r->n, n_own = r->n_branches * n;
    const bl_cf32 *preamble_channels = r->preamble_channels + stream * MAX_REGRESSORS * n;
    bl_cf32 *channels = r->detector.channels;
    for (int e = 0; e < n; e++) {
        bl_cf32 rotation = 1e-20f;
        for (int at = e; at < n_own; at += n)
            rotation += channels[at] * conjf(preamble_channels[at]);
        for (int at = n_own + e; at < r->n_users[stream] * n_own; at += n)
            channels[at] = preamble_channels[at] * rotation / cabsf(rotation);
    }
    bl_spacetime_solve_weights(&r->detector, r->n_branches, r->n_users[stream], true);
}

/* Fits the channel to the first n_sent symbols, and detects them all. */
static void detect(bl_diversity_receiver *r, int stream, int begin, int n_sent,
                   const bl_block *block)
{
    const bl_cf32 *sent = r->cdma.symbols.sent + stream * r->cdma.symbols.stride;
    const int m = r->n_branches, n_training = BL_MAX(r->format->cdma.frame.n_preamble - begin, 0);
    bl_diversity_encode(r->format, r->user, stream, m, sent, begin, begin + n_sent, r->regressors,
                        n_sent);
    estimate_channels(r, m, n_sent, r->detector.channels);
    solve_weights(r, stream);
    for (int i = n_training; i < block->n_symbols; i += m)
        bl_spacetime_detect(&r->detector, r->despread + i * r->n, r->z + i);
}

/* The residual CFO in turns for each symbol, against the channel estimate. */
static double estimate_cfo(bl_diversity_receiver *r, int n_symbols)
{
    bl_periodogram_clear(&r->periodogram);
    for (int i = 0; i < n_symbols; i++) {
        r->work[i] = 0;
        for (int b = 0; b < r->n_branches; b++)
            r->work[i] += conjf(r->regressors[b * n_symbols + i]) *
                          bl_inner(r->detector.channels + b * r->n, r->despread + i * r->n, r->n);
        r->work[n_symbols + i] = 1;
    }
    bl_periodogram_add(&r->periodogram, r->work, 1, r->work + n_symbols, n_symbols);
    return bl_periodogram_peak(&r->periodogram, 0, 1.0 / n_symbols, NULL);
}

static void correct_cfo(bl_diversity_receiver *r, double turns, int n_symbols)
{
    for (int i = 0; i < n_symbols; i++)
        bl_scale(r->despread + i * r->n, bl_phasor(-turns * i), r->n);
}

/* Once from the known symbols, and again with the decisions and the CFO that they show. */
static double run_coherent(bl_diversity_receiver *r, int stream, int begin, int from,
                           const bl_block *block)
{
    const int n = block->n_symbols,
              n_training = BL_MAX(r->format->cdma.frame.n_preamble - begin, 0);
    bl_cf32 *sent = r->cdma.symbols.sent + stream * r->cdma.symbols.stride + begin, known[MAX_HELD];
    memcpy(known, sent, n * sizeof *known);
    detect(r, stream, begin, from - begin, block);
    for (int i = n_training; i < n; i++)
        sent[i] = known[i] != 0 ? known[i] : bl_decide(r->z[i], block->bits_per_symbol);
    bl_diversity_encode(r->format, r->user, stream, r->n_branches, sent - begin, begin, begin + n,
                        r->regressors, n);
    const double turns = estimate_cfo(r, n);
    correct_cfo(r, turns, n);
    detect(r, stream, begin, n, block);
    memcpy(sent, known, n * sizeof *known);
    return turns;
}

/* No channel is estimated. A CFO rotates each block against the one before. */
static double run_differential(bl_diversity_receiver *r, int first, int n_symbols)
{
    const int m = r->n_branches;
    bl_cf32 rotation = 1e-20f;
    for (int i = BL_MAX(first, m); i < n_symbols; i += m)
        rotation += bl_spacetime_compare(m, r->despread + i * r->n, r->n, r->z + i);
    return bl_turns(rotation) / m;
}

/* Returns the mean SINR. */
static float run_stream(bl_diversity_receiver *r, int stream, int begin, int from, int to,
                        int bits_per_symbol, double *turns)
{
    const int at = stream * r->cdma.symbols.stride,
              n_training = BL_MAX(r->format->cdma.frame.n_preamble - begin, 0);
    const bool differential = bl_scheme_is_differential(r->format->scheme);
    const int skipped = BL_MAX(n_training, r->n_branches * differential);
    bl_block block = {.known = r->cdma.symbols.sent + at + begin,
                      .n_symbols = to - begin,
                      .bits_per_symbol = bits_per_symbol};
    despread(r, stream, block.n_symbols);
    *turns = differential ? run_differential(r, n_training, block.n_symbols)
                          : run_coherent(r, stream, begin, from, &block);
    block.known += skipped;
    block.n_symbols -= skipped;
    /* Real outputs leave out the half of the noise that the decoder's SINR counts. */
    const float share = differential || r->n_branches == BL_MAX_BRANCHES ? 0.5f : 1;
    float sinr[MAX_HELD];
    const float mean = share * bl_block_correct_gain_phase(&block, r->z + skipped, sinr, r->work);
    for (int i = from - 1; i < to; i++) {
        r->cdma.symbols.received[at + i] =
            i - begin < skipped ? r->cdma.symbols.sent[at + i] : r->z[i - begin];
        r->cdma.symbols.sinr[at + i] =
            i - begin < skipped ? mean : share * sinr[i - begin - skipped];
    }
    bl_block_decide(&block, r->z + skipped, r->cdma.symbols.sent + at + begin + skipped);
    return mean;
}

/*
 * Keeps what the strongest branch sent, by the decisions, for the paths' delay. Any orthogonal
 * block will do to start a differential run, since that only mixes the branches.
 */
static void keep_strongest(bl_diversity_receiver *r, int stream, int begin, int to)
{
    const int n = to - begin, m = r->n_branches;
    const int lead = bl_scheme_is_differential(r->format->scheme) ? m : 0;
    for (int i = 0; i < lead * m; i++)
        r->regressors[i / m * n + i % m] = bl_hadamard(i / m, i % m);
    bl_diversity_encode(r->format, r->user, stream, m,
                        r->cdma.symbols.sent + stream * r->cdma.symbols.stride, begin + lead, to,
                        r->regressors + lead, n);
    estimate_channels(r, m, n, r->residual);
    int best = 0;
    for (int b = 1; b < m; b++)
        best = bl_energy(r->residual + b * r->n, r->n) > bl_energy(r->residual + best * r->n, r->n)
                   ? b
                   : best;
    memcpy(r->branches + stream * MAX_HELD, r->regressors + best * n, n * sizeof *r->branches);
}

static double measure_delay(bl_diversity_receiver *r, int begin, int to)
{
    const bl_cdma_sync at = bl_cdma_track_at(&r->cdma.track, &r->format->cdma, begin);
    int strongest = 0;
    return bl_ds_front_delay(&r->front, r->samples, &at, &r->level, r->branches, MAX_HELD,
                             to - begin, &strongest);
}

static void run(bl_cdma_receiver *receiver, const bl_samples *samples, const bl_cdma_sync *sync,
                int n_branches, int first, int end, int bits_per_symbol)
{
    bl_diversity_receiver *r = (bl_diversity_receiver *)receiver;
    const bl_cdma_format *f = &r->format->cdma;
    const int window = f->frame.window, training_start = 3 * window, n_streams = f->frame.n_streams;
    first -= first % BL_MAX_BRANCHES;
    const int n_steps = bl_ceil_div(end - first, BL_MAX_BRANCHES),
              n_blocks = bl_ceil_div(end - first, receiver->short_blocks ? SHORT_NEW : MAX_NEW);
    r->samples = samples;
    r->n_branches = n_branches;
    r->cdma.track = bl_cdma_track_start(f, sync, end, receiver->short_blocks);
    r->level = bl_cdma_measure_level(samples, sync->start, f->frame.n_preamble * f->n_symbol);
    extract_windows(r, training_start, window);
    find_code(r, training_start, window);
    for (int u = 0; u < n_streams; u++)
        estimate_user_channels(r, u, training_start, window);
    for (int b = 0, from = first, to = 0; b < n_blocks; b++, from = to) {
        const int begin = from - (receiver->short_blocks ? SHORT_OVERLAP : OVERLAP);
        double turns = 0, mean_turns = 0, sinr = 0;
        to = first + n_steps * (b + 1) / n_blocks * BL_MAX_BRANCHES;
        extract_windows(r, begin, to - begin);
        for (int u = 0; u < n_streams; u++, mean_turns += turns / n_streams) {
            sinr += run_stream(r, u, begin, from, to, bits_per_symbol, &turns) / (float)n_streams;
            keep_strongest(r, u, begin, to);
        }
        bl_cdma_track_block(&r->cdma.track, f, (begin + to) / 2.0, measure_delay(r, begin, to),
                            mean_turns, sinr, sinr / r->m);
    }
}

static bl_selection select_subarrays(bl_cdma_receiver *receiver, int first)
{
    bl_diversity_receiver *r = (bl_diversity_receiver *)receiver;
    const bl_spreading *s = &r->format->spreading;
    const int n_symbols = r->format->cdma.frame.n_trailer, n_each = r->n / s->n_copies;
    float powers[BL_MAX_BRANCHES][BL_MAX_COPIES + 1] = {0}; /* the last is their sum */
    extract_windows(r, first, n_symbols);
    for (int u = 0; u < s->n_streams; u++) {
        despread(r, u, n_symbols);
        write_signs(r->regressors, r->user, u, BL_MAX_BRANCHES, first, n_symbols);
        bl_product(r->work, r->despread, r->regressors, r->n, n_symbols, BL_MAX_BRANCHES);
        for (int i = 0; i < BL_MAX_BRANCHES * s->n_copies; i++) {
            const float power = bl_energy(r->work + i * n_each, n_each);
            powers[i / s->n_copies][i % s->n_copies] += power;
            powers[i / s->n_copies][BL_MAX_COPIES] += power;
        }
    }
    bl_selection selection = {.n_subcarriers = s->n_copies};
    for (int b = 0; b < BL_MAX_BRANCHES; b++) {
        for (int v = 0; v < s->n_copies; v++)
            if (powers[b][v] > powers[selection.subarrays[v]][v])
                selection.subarrays[v] = (uint8_t)b;
        if (powers[b][BL_MAX_COPIES] > powers[selection.common][BL_MAX_COPIES])
            selection.common = (uint8_t)b;
    }
    return selection;
}

bl_cdma_receiver *bl_diversity_receiver_create(bl_arena *arena, const bl_cdma_format *format,
                                               const bl_rx_config *config, int max_symbols)
{
    bl_diversity_receiver *r = BL_NEW(arena, bl_diversity_receiver, 1);
    if (!r)
        return NULL;
    init(r, arena, (const bl_ds_format *)format, config, max_symbols);
    r->cdma.run = run;
    r->cdma.select = select_subarrays;
    return arena->failed ? NULL : &r->cdma;
}
