/*
 * Interference subspace rejection (ISR) on the model of Smida, Affes, Jamaoui and Mermelstein, "A
 * Multicarrier-CDMA Receiver with Full Interference Suppression and Carrier Frequency Offset
 * Recovery" (2005). Asynchronous users k send differential PSK symbols b on substreams u, under
 * power control. An antenna's samples are
 *
 *   x[n] = sum over k, u, i of b_ku[i] exp(2 pi j cfo_k n / N) s_ku[n - i N - delay_k] + noise,
 *
 * where a symbol has N samples, and the signature s is the shaped chips on their subcarriers,
 * through the user's paths. They pass through the live receiver's front end. A trial is one of its
 * blocks: earlier decisions, then new symbols with pilots.
 */
#include "channel/interferer.h"
#include "channel/power_control.h"
#include "core/error.h"
#include "core/numeric.h"
#include "dsp/linalg.h"
#include "multiuser/isr.h"
#include "sweep/measure.h"
#include "waveform/cdma/ds/ds_cdma.h"
#include "waveform/cdma/ds/front.h"

#include <string.h>

enum { N_DECIDED = 64, N_SYMBOLS = N_DECIDED + 160, SYMBOLS_PER_PILOT = 10 };
/* Symbols on either side of the block. The samples have room for two more, as users are late. */
enum { N_AROUND = BL_PIC_MARGIN + 2, N_SENT = N_SYMBOLS + 2 * N_AROUND, N_HEARD = N_SENT + 2 };

static const double command_error_share = 0.05; /* the source's */

typedef struct {
    const bl_point *point;
    const bl_ds_format *format;
    const bl_spreading *spreading;
    int bits_per_symbol, n_paths, n_shape, n_signature;
    int delays_samples[BL_MAX_ANTENNAS];
    double symbol_rate_hz;
    bl_cf32 *shapes;     /* [user][substream][n_shape] */
    bl_cf32 *turned;     /* one user's shapes, with its offset */
    bl_cf32 *signatures; /* the same through its paths, as [substream][antenna][n_signature] */
    bl_samples samples;
    bl_ds_front front;
    bl_cf32 *chips;
    bl_cf32 *sent, *known, *received; /* user 0's, as [substream][N_SYMBOLS] */
    bl_isr isr;
    int n_passes;
} rejection_trials;

static bool check(const bl_point *p, bl_mcs mcs, bl_error *error)
{
    const bl_detector_kind d = p->multiuser.detector;
    if (d && d != BL_DETECTOR_ISR && d != BL_DETECTOR_MRC)
        return bl_fail(error, "measure = rejection needs detector = isr or mrc");
    if (mcs < BL_MCS_DBPSK_1_2)
        return bl_fail(error, "measure = rejection needs mcs = dbpsk-1/2, dqpsk-1/2 or d8psk-1/2");
    if (p->array.geometry.n_elements || p->channel.snr_db > 60 || p->doppler_hz > 200)
        return bl_fail(error, "measure = rejection takes no array, snr_db up to 60, and "
                              "doppler_hz up to 200");
    if (p->baseline && p->baseline < BL_BASELINE_KEEP_OFFSET)
        return bl_fail(error, "measure = rejection has baseline = keep-offset or keep-ici");
    return d != BL_DETECTOR_MRC || p->baseline != BL_BASELINE_KEEP_ICI ||
           bl_fail(error, "baseline = keep-ici goes with isr: mrc rejects nothing");
}

static bool place_paths(rejection_trials *t, bl_error *error)
{
    const bl_numbers *delays = &t->point->delays_samples;
    const int reach = (t->spreading->n_fingers - 1) * t->format->n_chip + t->format->n_prefix / 2;
    t->n_paths = BL_MAX(delays->count, 1);
    t->n_signature = t->n_shape;
    for (int l = 0; l < delays->count; l++) {
        const int samples = t->delays_samples[l] = (int)delays->values[l];
        if (samples > reach)
            return bl_fail(error, "delays_samples: %d is beyond the %d fingers, which reach %d",
                           samples, t->spreading->n_fingers, reach);
        t->n_signature = BL_MAX(t->n_signature, t->n_shape + samples);
    }
    return true;
}

static void init_signal(rejection_trials *t, bl_arena *arena)
{
    const bl_spreading *s = t->spreading;
    const int m = t->point->channel.n_antennas;
    const int n_shapes = (1 + t->point->n_other_users) * s->n_streams;
    t->samples = (bl_samples){.n_antennas = m,
                              .capacity = N_HEARD * t->format->cdma.n_symbol + t->n_signature};
    for (int a = 0; a < m; a++)
        t->samples.antennas[a] = BL_NEW(arena, bl_cf32, t->samples.capacity);
    t->shapes = BL_NEW(arena, bl_cf32, (size_t)n_shapes * t->n_shape);
    t->turned = BL_NEW(arena, bl_cf32, s->n_streams * t->n_shape);
    t->signatures = BL_NEW(arena, bl_cf32, s->n_streams * m * t->n_signature);
    t->chips = BL_NEW(arena, bl_cf32, N_HEARD * s->n_chips * m * s->n_bands);
    bl_ds_front_init(&t->front, arena, t->format, m, 0);
    for (int i = 0; !arena->failed && i < n_shapes; i++)
        bl_ds_shape(t->format, i / s->n_streams, i % s->n_streams, ~0u,
                    t->shapes + (size_t)i * t->n_shape);
}

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    rejection_trials *t = state;
    const bl_ds_format *format = bl_ds_cdma.format_create(arena, &p->profile);
    bl_mcs mcs = 0;
    if (!bl_arena_check(arena, error))
        return false;
    if (!bl_mcs_parse(&p->profile, p->mcs, &mcs, error))
        return bl_fail_in(error, "mcs");
    const bl_spreading *s = &format->spreading;
    const int n = s->n_streams * N_SYMBOLS;
    *t = (rejection_trials){.point = p,
                            .format = format,
                            .spreading = s,
                            .bits_per_symbol = 1 + (int)mcs - BL_MCS_DBPSK_1_2,
                            .n_shape = format->cdma.n_symbol + format->cdma.n_tail,
                            .symbol_rate_hz = p->rate_hz / p->symbol_samples,
                            .sent = BL_NEW(arena, bl_cf32, n),
                            .known = BL_NEW(arena, bl_cf32, n),
                            .received = BL_NEW(arena, bl_cf32, n)};
    if (!check(p, mcs, error) || !place_paths(t, error))
        return false;
    if (t->symbol_rate_hz < BL_POWER_SLOTS_HZ)
        return bl_fail(error, "rate gives %.0f symbols a second, and power control needs %d",
                       t->symbol_rate_hz, BL_POWER_SLOTS_HZ);
    init_signal(t, arena);
    bl_isr_init(&t->isr, arena, s, p->channel.n_antennas, p->multiuser.n_users, 0, N_SYMBOLS);
    t->isr.keep_offset = p->baseline == BL_BASELINE_KEEP_OFFSET;
    t->isr.keep_own_interference = p->baseline == BL_BASELINE_KEEP_ICI;
    t->n_passes = p->multiuser.detector == BL_DETECTOR_MRC ? 0 : t->isr.n_passes;
    return true;
}

/* For samples with unit noise. A prefix's energy does not count. cfo is in symbol rates. */
static void turn_shapes(rejection_trials *t, int user, double cfo)
{
    const bl_spreading *s = t->spreading;
    const int n = s->n_streams * t->n_shape;
    const double energy = bl_from_db(t->point->channel.snr_db + (user ? t->point->others_db : 0));
    memcpy(t->turned, t->shapes + (size_t)user * n, n * sizeof *t->turned);
    bl_scale(t->turned, (float)sqrt(energy / (s->n_chips * s->n_copies * t->format->n_useful)), n);
    for (int u = 0; u < s->n_streams; u++)
        bl_shift_frequency(t->turned + u * t->n_shape, cfo / t->format->cdma.n_symbol, t->n_shape);
}

static void make_signatures(rejection_trials *t, const bl_cf32 *gains)
{
    const int m = t->samples.n_antennas, count = t->spreading->n_streams * m;
    memset(t->signatures, 0, (size_t)count * t->n_signature * sizeof *t->signatures);
    for (int i = 0; i < count; i++)
        for (int l = 0; l < t->n_paths; l++)
            bl_add_scaled(t->signatures + i * t->n_signature + t->delays_samples[l],
                          t->turned + i / m * t->n_shape, gains[i % m * t->n_paths + l],
                          t->n_shape);
}

static void send(rejection_trials *t, int user, bl_power_control *control, bl_random *random)
{
    const bl_point *p = t->point;
    const bl_spreading *s = t->spreading;
    const int n_points = 1 << t->bits_per_symbol;
    const int n_symbol = t->format->cdma.n_symbol, m = t->samples.n_antennas;
    const int delay = user ? (int)(bl_random_bits(random) % n_symbol) : 0;
    const double spread = user ? p->others_cfo_spread_subcarriers : p->cfo_spread_subcarriers;
    const double cfo = (user ? 0 : p->cfo_subcarriers) + spread * bl_random_uniform(random, -1, 1);
    bl_cf32 points[8];
    for (int i = 0; i < n_points; i++)
        points[i] = bl_phasor((double)i / n_points);
    double slots = bl_random_uniform(random, 0, 1);
    turn_shapes(t, user, cfo);
    make_signatures(t, control->gains);
    for (int i = 0; i < N_SENT; i++) {
        slots += BL_POWER_SLOTS_HZ / t->symbol_rate_hz;
        if (slots >= 1) {
            slots--;
            bl_power_control_next_slot(control);
            make_signatures(t, control->gains);
        }
        const bl_cf32 turn = bl_phasor(cfo * i);
        for (int u = 0; u < s->n_streams; u++) {
            const bl_cf32 symbol = points[bl_random_bits(random) % n_points];
            if (!user && i >= N_AROUND && i < N_AROUND + N_SYMBOLS)
                t->sent[u * N_SYMBOLS + i - N_AROUND] = symbol;
            for (int a = 0; a < m; a++)
                bl_add_scaled(t->samples.antennas[a] + i * n_symbol + delay,
                              t->signatures + (u * m + a) * t->n_signature, symbol * turn,
                              t->n_signature);
        }
    }
}

static bool draw_samples(rejection_trials *t, bl_random *random, bl_error *error)
{
    const bl_point *p = t->point;
    const bl_power_control_config config = {.n_antennas = p->channel.n_antennas,
                                            .n_paths = t->n_paths,
                                            .decay_db = p->decay_db,
                                            .doppler_hz = p->doppler_hz,
                                            .step_db = p->power_step_db,
                                            .command_error_share = command_error_share};
    const uint64_t seed = bl_random_bits(random);
    for (int a = 0; a < t->samples.n_antennas; a++) {
        memset(t->samples.antennas[a], 0, t->samples.capacity * sizeof(bl_cf32));
        bl_add_noise(random, 1, t->samples.antennas[a], t->samples.capacity);
    }
    bool ok = true;
    for (int user = 0; ok && user <= p->n_other_users; user++) {
        bl_arena arena = {0};
        bl_power_control control;
        bl_random data = bl_random_stream(seed, 2 * user + 1);
        bl_power_control_init(&control, &arena, &config, bl_random_stream(seed, 2 * user));
        ok = bl_arena_check(&arena, error);
        if (ok)
            send(t, user, &control, &data);
        bl_arena_free(&arena);
    }
    return ok;
}

/* The Gray code of the step in phase from x[-1] to x[0]. */
static int step_bits(const bl_cf32 *x, int n_points)
{
    const int step = bl_wrap((int)lround(bl_turns(x[0] * conjf(x[-1])) * n_points), n_points);
    return step ^ step >> 1;
}

static void measure_output(const rejection_trials *t, bl_tally *tally)
{
    const int n_points = 1 << t->bits_per_symbol;
    double n_wrong = 0, count = 0, error_power = 0;
    for (int i = 0; i < t->spreading->n_streams * N_SYMBOLS; i++) {
        if (t->known[i] != 0)
            continue;
        n_wrong += __builtin_popcount(step_bits(t->sent + i, n_points) ^
                                      step_bits(t->received + i, n_points));
        error_power += bl_power(t->received[i] - t->sent[i]);
        count++;
    }
    bl_ratio_add(&tally->bits, n_wrong, count * t->bits_per_symbol);
    bl_ratio_add(&tally->sinr, count / error_power, 1);
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    rejection_trials *t = state;
    const bl_spreading *s = t->spreading;
    if (!draw_samples(t, random, error))
        return false;
    /* The start is the middle finger's, so a path without delay falls on the first. */
    const bl_cdma_sync sync = {.start = (uint64_t)(s->n_fingers / 2) * t->format->n_chip};
    bl_ds_front_extract(&t->front, &t->samples, &sync, &(bl_cdma_level){.gain = 1}, N_HEARD,
                        t->chips);
    for (int i = 0; i < s->n_streams * N_SYMBOLS; i++) {
        const int symbol = i % N_SYMBOLS;
        t->known[i] = symbol < N_DECIDED || symbol % SYMBOLS_PER_PILOT == 0 ? t->sent[i] : 0;
    }
    bl_block block = {.x = t->chips + N_AROUND * s->n_chips * t->front.m * s->n_bands,
                      .known = t->known,
                      .n_symbols = N_DECIDED,
                      .bits_per_symbol = BL_PSK + t->bits_per_symbol};
    /* The offset's loop starts where the earlier symbols leave it. */
    t->isr.turns = 0;
    t->isr.n_passes = 0;
    bl_isr_run(&t->isr, &block, N_SYMBOLS, t->received);
    block.n_symbols = N_SYMBOLS;
    t->isr.n_passes = t->n_passes;
    bl_isr_run(&t->isr, &block, N_SYMBOLS, t->received);
    measure_output(t, tally);
    return true;
}

const bl_measure_kind bl_rejection_measure = {
    .knowledge = "true timing and pilots and 64 earlier symbols",
    .takes = BL_TAKES_USERS | BL_TAKES_DELAYS | BL_TAKES_BASELINE | BL_TAKES_POWER_CONTROL,
    .models_ds_cdma = true,
    .batch_trials = BL_SLOW_BATCH,
    .plots_ber = true,
    .state_bytes = sizeof(rejection_trials),
    .init = init,
    .run = run};
