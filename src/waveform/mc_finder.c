/*
 * Finds one user's frames under the others, with no knowledge of symbol timing.
 *
 * 1. A window of symbols, at each of four timings, is whitened with its own covariance. That nulls
 *    the other users, even if they switch on at the same instant. The user's chirp is then a tone.
 * 2. Through the weights that bring out the tone, the marker parts the frame's start from its
 *    carrier offset, which the chirp couples.
 * 3. The code tells the paths' delay, and which alias of that offset it is.
 */
#include "waveform/mc_cdma.h"

#include "core/numeric.h"
#include "multiuser/codes.h"

#include <string.h>

enum { N_TIMINGS = 4, MAX_DELAYS = 64 };

static const float n_deviations = 4.5f; /* a false trigger in a few hundred windows */
static const float min_marker = 13;     /* chance gives 1, and a strong frame the marker's length */

typedef struct {
    const bl_mc_format *format;
    int m, n, user;
    double rate_hz, range_subcarriers;
    float threshold, code[BL_MAX_CHIPS];
    bl_mc_front front;
    bl_periodogram tones, fine;
    bl_mc_receiver receiver;
    bl_packer packer;
    bl_cf32 *preamble, *x, *y, *output, *covariance, *factor, *match, *signatures;
    bl_cf32 *paths; /* the code's signature for each alias and delay */
    float *scores;

    uint64_t position, n_windows;
    uint64_t seen_until, busy_until; /* the ends of the latest preamble and frame */
} finder;

static int n_lookahead(const bl_mc_format *f)
{
    const int n_symbols = bl_cdma_header_end(&f->frame);
    return (f->frame.window / 2 + n_symbols + 4) * f->n_symbol + bl_mc_margin(f, n_symbols);
}

bl_extent bl_mc_extent(const void *format)
{
    const bl_mc_format *f = format;
    const int margin = bl_mc_margin(f, f->frame.max_symbols);
    const size_t n_behind = (size_t)(3 * f->frame.window + 4) * f->n_symbol + margin;
    return (bl_extent){.n_behind = n_behind,
                       .n_ahead = n_behind + n_lookahead(f),
                       .n_longest =
                           (size_t)f->frame.max_symbols * f->n_symbol + 2 * (size_t)margin};
}

static int n_aliases(const finder *x)
{
    return 2 * (int)ceil(x->range_subcarriers * x->format->grid.turns_per_subcarrier) + 1;
}

static double delay_step_samples(const bl_mc_format *f)
{
    return BL_MIN(f->grid.finger_step_samples / 2, (double)f->grid.n_fft / MAX_DELAYS);
}

static void tabulate_paths(finder *x)
{
    const bl_mc_format *f = x->format;
    const double step_samples = delay_step_samples(f);
    for (int i = 0, alias = -(n_aliases(x) / 2); i < n_aliases(x); i++, alias++)
        bl_chip_signature(&f->grid, x->code, alias / f->grid.turns_per_subcarrier,
                          bl_ceil_div(f->n_prefix, 2) - step_samples * MAX_DELAYS / 2, step_samples,
                          MAX_DELAYS, x->paths + i * MAX_DELAYS * x->n);
}

void *bl_mc_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_mc_format *f = format;
    const int n = f->grid.n_chips, window = f->frame.window, n_held = 4 * window;
    finder *x = BL_NEW(arena, finder, 1);
    if (!x)
        return NULL;
    *x = (finder){.format = f,
                  .m = config->n_antennas,
                  .n = n,
                  .user = BL_MAX(config->user, 0),
                  .rate_hz = config->rate_hz,
                  .range_subcarriers =
                      config->cfo_range_subcarriers ? config->cfo_range_subcarriers : 1,
                  .preamble = BL_NEW(arena, bl_cf32, f->frame.n_preamble),
                  .x = BL_NEW(arena, bl_cf32, (size_t)n_held * n),
                  .y = BL_NEW(arena, bl_cf32, n_held),
                  .output = BL_NEW(arena, bl_cf32, n_held),
                  .covariance = BL_NEW(arena, bl_cf32, (size_t)n * n),
                  .factor = BL_NEW(arena, bl_cf32, (size_t)n * n),
                  .match = BL_NEW(arena, bl_cf32, n),
                  .signatures = BL_NEW(arena, bl_cf32, MAX_DELAYS * n)};
    x->scores = BL_NEW(arena, float, n_aliases(x) * MAX_DELAYS);
    x->paths = BL_NEW(arena, bl_cf32, n_aliases(x) * MAX_DELAYS * n);
    bl_mc_front_init(&x->front, arena, f);
    bl_periodogram_init(&x->tones, arena, window / 2);
    bl_periodogram_init(&x->fine, arena, 2 * f->frame.n_preamble);
    bl_mc_receiver_init(&x->receiver, arena, f, config, bl_cdma_header_end(&f->frame));
    bl_packer_init(&x->packer, arena, &f->frame.packing);
    if (arena->failed)
        return NULL;
    bl_code_make(f->code, n, x->user, x->code);
    tabulate_paths(x);
    bl_cdma_write_known(&f->frame, x->user, f->frame.n_preamble, x->preamble);
    /* By chance, the share of a sequence that an antenna's chips explain has a beta distribution.
     */
    const float mean = (float)n / (float)window, variance = mean * (1 - mean) / (float)(window + 1);
    const float skew = 1 + (1 - 2 * mean) * 1.5f / sqrtf((float)(n * x->m));
    x->threshold = mean + skew * n_deviations * sqrtf(variance / (float)x->m);
    return x;
}

void bl_mc_finder_start(void *object, uint64_t index)
{
    finder *x = object;
    x->position = index;
    x->n_windows = x->seen_until = x->busy_until = 0;
}

uint64_t bl_mc_finder_position(const void *object)
{
    return ((const finder *)object)->position;
}

/* Leaves n_symbols in x->x, and the factor of the first n_learnt's covariance. */
static void take(finder *x, const bl_samples *samples, int antenna, const bl_mc_lock *lock,
                 int n_symbols, int n_learnt)
{
    const float gain = bl_mc_gain(&(bl_samples){{samples->antennas[antenna]}, 1, samples->capacity},
                                  lock->start, n_learnt * x->format->n_symbol);
    bl_mc_front_take(&x->front, samples, antenna, lock, gain, n_symbols, x->n, x->x);
    bl_covariance(x->covariance, x->x, x->n, n_learnt);
    bl_factor(x->factor, x->covariance, 1e-5f, x->n);
}

typedef struct {
    uint64_t start;
    double turns;
    float share; /* of the chirp that the chips explain */
} tone;

static tone look(finder *x, const bl_samples *samples, int timing)
{
    const int window = x->format->frame.window;
    tone t = {.start = x->position + (uint64_t)(timing * x->format->n_symbol / N_TIMINGS)};
    float n_live = 1e-3f;
    bl_periodogram_clear(&x->tones);
    for (int a = 0; a < x->m; a++) {
        take(x, samples, a, &(bl_mc_lock){t.start, 0}, window, window);
        n_live += bl_trace(x->covariance, x->n) > 0;
        bl_whiten(x->factor, x->x, x->n, window);
        for (int chip = 0; chip < x->n; chip++)
            bl_periodogram_add(&x->tones, x->x + chip, x->n, x->preamble, window);
    }
    t.turns = bl_periodogram_peak(&x->tones, 0, 0.5, &t.share);
    t.share /= n_live * (float)(window * window);
    return t;
}

/* Inside a frame another is unlikely, so there the timings take turns. */
static bool find_tone(finder *x, const bl_samples *samples, tone *best)
{
    if (x->position + (uint64_t)x->format->frame.window * x->format->n_symbol < x->busy_until &&
        !(look(x, samples, (int)(x->n_windows % N_TIMINGS)).share > x->threshold))
        return false;
    *best = (tone){0};
    for (int timing = 0; timing < N_TIMINGS; timing++) {
        const tone t = look(x, samples, timing);
        *best = t.share > best->share ? t : *best;
    }
    return best->share > x->threshold;
}

/* Leaves in x->y the output of least-squares weights for the first n_learnt of the preamble. */
static void bring_out(finder *x, const bl_samples *samples, const bl_mc_lock *lock, double turns,
                      int n_symbols, int n_learnt)
{
    memset(x->y, 0, n_symbols * sizeof *x->y);
    for (int a = 0; a < x->m; a++) {
        take(x, samples, a, lock, n_symbols, n_learnt);
        bl_block_correlate(&(bl_block){.x = x->x, .n_symbols = n_learnt}, x->preamble, turns, x->n,
                           x->match);
        bl_solve(x->factor, x->match, x->n, 1);
        bl_adjoint_product(x->output, x->match, x->x, 1, x->n, n_symbols);
        bl_add_scaled(x->y, x->output, 1, n_symbols);
    }
}

/* The window may begin up to half its length outside the chirp. */
static bool find_marker(finder *x, const bl_samples *samples, const tone *t, bl_mc_lock *lock)
{
    const bl_mc_format *f = x->format;
    const int window = f->frame.window;
    float best = min_marker;
    bring_out(x, samples, &(bl_mc_lock){t->start, 0}, t->turns, 7 * window / 2, window);
    for (int shift = -window / 2; shift <= 3 * window / 2; shift++) {
        const double turns = bl_wrap_turns(t->turns - shift * bl_cdma_chirp_rate(x->user));
        memcpy(x->output, x->y + 2 * window - shift, window * sizeof *x->y);
        bl_turn(x->output, -turns, window);
        const float score = bl_power(bl_inner(x->preamble + 2 * window, x->output, window)) /
                            (bl_energy(x->output, window) + 1e-20f);
        if (score > best) {
            best = score;
            *lock = (bl_mc_lock){t->start - (uint64_t)(shift * f->n_symbol), turns / f->n_symbol};
        }
    }
    return best > min_marker;
}

static void refine_carrier(finder *x, const bl_samples *samples, bl_mc_lock *lock)
{
    const int n_preamble = x->format->frame.n_preamble;
    bl_periodogram_clear(&x->fine);
    bring_out(x, samples, lock, 0, n_preamble, n_preamble);
    bl_periodogram_add(&x->fine, x->y, 1, x->preamble, n_preamble);
    lock->cfo_cycles +=
        bl_periodogram_peak(&x->fine, 0, 1.0 / n_preamble, NULL) / x->format->n_symbol;
}

/* Leaves the user's signature on one antenna in x->match, whitened against all else. */
static void whiten_user(finder *x, const bl_samples *samples, int antenna, const bl_mc_lock *lock)
{
    const int n_preamble = x->format->frame.n_preamble;
    take(x, samples, antenna, lock, n_preamble, n_preamble);
    bl_block_correlate(&(bl_block){.x = x->x, .n_symbols = n_preamble}, x->preamble, 0, x->n,
                       x->match);
    bl_add_outer(x->covariance, x->match, -1, x->n);
    bl_factor(x->factor, x->covariance, 1e-2f, x->n);
    bl_whiten(x->factor, x->match, x->n, 1);
}

/* A strong user makes a tone even in a window that holds a sliver of each symbol. */
static void centre_windows(finder *x, const bl_samples *samples, bl_mc_lock *lock)
{
    const bl_mc_lock found = *lock;
    float best = 0;
    for (int step = 1 - N_TIMINGS; step < N_TIMINGS; step++) {
        const bl_mc_lock tried = {found.start + (uint64_t)(step * x->format->n_symbol / N_TIMINGS),
                                  found.cfo_cycles};
        float sinr = 0;
        for (int a = 0; a < x->m; a++) {
            whiten_user(x, samples, a, &tried);
            sinr += bl_energy(x->match, x->n);
        }
        *lock = sinr > best ? tried : *lock;
        best = BL_MAX(sinr, best);
    }
}

/* How well one path explains the user, for each alias and delay, once the others are nulled. */
static void score_paths(finder *x, const bl_samples *samples, const bl_mc_lock *lock, int n_tried)
{
    const int size = MAX_DELAYS * x->n, first = (n_aliases(x) - n_tried) / 2;
    memset(x->scores, 0, (size_t)n_tried * MAX_DELAYS * sizeof *x->scores);
    for (int a = 0; a < x->m; a++) {
        whiten_user(x, samples, a, lock);
        for (int i = 0; i < n_tried; i++) {
            memcpy(x->signatures, x->paths + (first + i) * size, size * sizeof *x->paths);
            bl_whiten(x->factor, x->signatures, x->n, MAX_DELAYS);
            for (int d = 0; d < MAX_DELAYS; d++) {
                const bl_cf32 *signature = x->signatures + d * x->n;
                x->scores[i * MAX_DELAYS + d] += bl_power(bl_inner(signature, x->match, x->n)) /
                                                 (bl_energy(signature, x->n) + 1e-20f);
            }
        }
    }
}

/* Centres the fingers on the paths. Returns whether that moved the lock by more than a chip. */
static bool place_fingers(finder *x, const bl_samples *samples, bl_mc_lock *lock, int n_tried)
{
    const bl_mc_format *f = x->format;
    const double chip_samples = f->grid.finger_step_samples;
    const double step_samples = delay_step_samples(f);
    const double half_span = chip_samples * (f->grid.n_fingers + 1) / 2 / step_samples;
    score_paths(x, samples, lock, n_tried);
    int best = n_tried / 2 * MAX_DELAYS + MAX_DELAYS / 2;
    double most = 0;
    for (int i = 0; i < n_tried * MAX_DELAYS; i++) {
        double sum = 0;
        for (int d = BL_MAX(i % MAX_DELAYS - (int)half_span, 0);
             d <= i % MAX_DELAYS + half_span && d < MAX_DELAYS; d++) {
            const double apart = (d - i % MAX_DELAYS) / half_span;
            sum += x->scores[i - i % MAX_DELAYS + d] * BL_MAX(1 - apart * apart, 0);
        }
        best = sum > most ? i : best;
        most = BL_MAX(sum, most);
    }
    const int alias = best / MAX_DELAYS - n_tried / 2, steps = best % MAX_DELAYS - MAX_DELAYS / 2;
    lock->start += (uint64_t)lrint(steps * step_samples);
    lock->cfo_cycles += (double)alias / f->n_symbol;
    return alias || fabs(steps * step_samples) > 2 * chip_samples;
}

static bl_header_status read_header(finder *x, const bl_samples *samples, const bl_mc_lock *lock,
                                    bl_packet *packet)
{
    const bl_cdma_frame *f = &x->format->frame;
    bl_mc_receiver *r = &x->receiver;
    bl_cdma_write_known(f, x->user, bl_cdma_header_end(f), r->sent);
    bl_mc_receiver_run(r, samples, lock, f->n_preamble, bl_cdma_header_end(f), 1);
    bl_cdma_take(f, x->user, 0, BL_HEADER_SYMBOLS, r->symbols, r->sinr, r->symbols, r->sinr);
    const bl_header_status status = bl_unpack_header(&x->packer, r->symbols, r->sinr, packet);
    return status == BL_HEADER_OK && packet->user != x->user ? BL_HEADER_DAMAGED : status;
}

static bool examine(finder *x, const bl_samples *samples, bl_job *job, bl_rx_stats *stats)
{
    const bl_mc_format *f = x->format;
    tone t;
    bl_mc_lock lock = {0};
    if (x->position < x->seen_until || !find_tone(x, samples, &t))
        return false;
    stats->n_triggers++;
    if (!find_marker(x, samples, &t, &lock))
        return false;
    stats->n_detected++;
    refine_carrier(x, samples, &lock);
    centre_windows(x, samples, &lock);
    if (place_fingers(x, samples, &lock, n_aliases(x)))
        place_fingers(x, samples, &lock, 1);
    refine_carrier(x, samples, &lock);

    bl_packet packet = {0};
    const bl_header_status status = read_header(x, samples, &lock, &packet);
    x->seen_until = lock.start + (uint64_t)f->frame.n_preamble * f->n_symbol;
    stats->n_headers_unsupported += status == BL_HEADER_UNSUPPORTED;
    if (status != BL_HEADER_OK)
        return false;
    stats->n_headers_ok++;
    const int n_symbols = bl_cdma_n_symbols(&f->frame, &packet),
              n_samples = n_symbols * f->n_symbol;
    lock = x->receiver.lock;
    x->seen_until = lock.start + (uint64_t)bl_cdma_header_end(&f->frame) * f->n_symbol -
                    (uint64_t)f->frame.window * f->n_symbol;
    x->busy_until = lock.start + n_samples;
    *job = (bl_job){.start = lock.start,
                    .end = x->busy_until + bl_mc_margin(f, n_symbols),
                    .frame = {.status = BL_FRAME_BAD_CRC,
                              .n_samples = n_samples,
                              .packet = packet,
                              .cfo_hz = lock.cfo_cycles * x->rate_hz}};
    memcpy(job->notes, &lock, sizeof lock);
    return true;
}

bool bl_mc_find(void *object, const bl_samples *samples, uint64_t end, bl_job *job,
                bl_rx_stats *stats)
{
    finder *x = object;
    bool found = false;
    while (!found && x->position + n_lookahead(x->format) <= end) {
        found = examine(x, samples, job, stats);
        x->position += (uint64_t)x->format->frame.window * x->format->n_symbol;
        x->n_windows++;
    }
    return found;
}
