#include "sweep/trial.h"

#include "array/estimator.h"
#include "channel/channel.h"
#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "kernels/fft.h"
#include "sweep/cdma_keys.h"
#include "sweep/downlink.h"
#include "sweep/lanes.h"
#include "sweep/other_users.h"
#include "sweep/tracking.h"
#include "sweep/two_stage.h"
#include "sweep/uplink.h"
#include "waveform/waveform.h"

#include <string.h>

enum { BLOCK_SAMPLES = 4096, MAX_LEAD_SYMBOLS = 36, TRAIL_SAMPLES = 64 };

struct bl_trials {
    bl_arena arena;
    bl_point point;
    int n_fft, n_prefix;
    bl_cf32 *antennas[BL_MAX_ANTENNAS];

    bl_tx *tx;
    bl_rx *rx;
    bl_packet packet;
    uint8_t data[BL_MAX_PACKET_BYTES];
    bl_tally *tally;
    bool judged, arrived;
    bl_other_users others;
    int64_t position_samples; /* from the earliest start of a frame */

    bl_estimator estimator;
    bl_fft *forward, *inverse;
    bl_cf32 *sent, *time, *received; /* received is [antenna][subcarrier] */
    bl_two_stage two_stage;
    bl_uplink uplink;
    bl_downlink downlink;
    bl_blind blind;
};

const char *bl_measure_knowledge(bl_measure measure)
{
    static const char *const knowledge[] = {"samples only",
                                            "true channel and covariance",
                                            "true timing and symbols",
                                            "true bearings and channel",
                                            "true timing and channel",
                                            "FFT timing and pilots",
                                            "FFT timing and pilots and other users' channels",
                                            "FFT timing and pilots and true offset",
                                            "FFT timing and true channel (bootstrap: its phases)",
                                            "true timing and phase"};
    return knowledge[measure];
}

/* Judges the receiver from outside: it is handed nothing but samples. */
static void on_frame(void *context, const bl_frame *frame)
{
    bl_trials *t = context;
    const bl_packet *got = &frame->packet;
    if (!got->data || got->n_bytes != t->packet.n_bytes || got->mcs != t->packet.mcs || t->judged)
        return;
    const double n_wrong = (double)bl_count_bit_errors(got->data, t->data, got->n_bytes);
    t->judged = true;
    t->arrived = frame->status == BL_FRAME_OK && !n_wrong;
    bl_ratio_add(&t->tally->bits, n_wrong, 8.0 * (double)got->n_bytes);
    if (isfinite(frame->sinr_db))
        bl_ratio_add(&t->tally->sinr, bl_from_db(frame->sinr_db), 1);
}

static bl_channel_config draw_channel(const bl_trials *t, bl_random *random)
{
    const bl_point *p = &t->point;
    bl_channel_config c = p->channel;
    c.doppler_cycles =
        p->measure == BL_MEASURE_BEAMS ? BL_TWO_STAGE_DOPPLER_CYCLES : p->doppler_hz / p->rate_hz;
    const bool fades =
        c.tau_samples > 0 || c.doppler_cycles > 0 || c.spread_deg > 0 || p->delays_samples.count;
    c.fading = p->fading != BL_FADING_AUTO ? p->fading : fades ? BL_FADING_SCALED : BL_FADING_NONE;
    c.cfo_cycles =
        (p->cfo_subcarriers + p->cfo_spread_subcarriers * bl_random_uniform(random, -1, 1)) /
        t->n_fft;
    c.clock_ppm += p->clock_spread_ppm * bl_random_uniform(random, -1, 1);
    c.seed = bl_random_bits(random);
    return c;
}

static void pass(bl_trials *t, bl_channel *channel, const bl_cf32 *input, size_t n_samples)
{
    for (size_t done = 0; done < n_samples; done += BLOCK_SAMPLES) {
        const size_t n = bl_channel_run(channel, input ? input + done : NULL,
                                        BL_MIN(n_samples - done, BLOCK_SAMPLES), t->antennas);
        if (t->point.n_other_users)
            bl_other_users_add(&t->others, t->position_samples, t->antennas, n);
        t->position_samples += (int64_t)n;
        bl_rx_push(t->rx, (const bl_cf32 *const *)t->antennas, n);
    }
}

static bool run_link(bl_trials *t, bl_random *random, bl_error *error)
{
    bl_channel_config config = draw_channel(t, random);
    size_t n_samples = 0;
    t->packet.sequence = (uint32_t)bl_random_bits(random);
    bl_random_bytes(random, t->data, t->packet.n_bytes);
    const size_t earliest = (size_t)bl_random_uniform(random, 0, MAX_LEAD_SYMBOLS * t->n_fft);
    const size_t lead = earliest + bl_draw_start(&t->point, random);
    t->position_samples = -(int64_t)earliest;
    if (t->point.n_other_users &&
        !bl_other_users_draw(&t->others, t->tx, &t->packet, &config, random, error))
        return false;
    const bl_cf32 *frame = bl_tx_frame(t->tx, &t->packet, &n_samples, error);
    if (t->point.mid_frame)
        config.interferers_at =
            lead + (size_t)(bl_random_uniform(random, 0, 1) * (double)n_samples);
    bl_channel *channel =
        frame ? bl_channel_create_with_delays(&config, &t->point.delays_samples, error) : NULL;
    if (!channel)
        return false;
    t->judged = t->arrived = false;
    pass(t, channel, NULL, lead);
    pass(t, channel, frame, n_samples);
    pass(t, channel, NULL, TRAIL_SAMPLES + t->n_prefix);
    bl_channel_destroy(channel);
    const bool ok = bl_rx_reset(t->rx, error);
    t->tally->n_errors += !t->arrived;
    return ok;
}

static double output_power(const bl_estimator *e, const float *vector, int lane)
{
    float z[2 * BL_ROW_STEP];
    e->kernels->combine(z, e->weights, vector, e->m, e->n);
    return bl_power(CMPLXF(z[lane], z[BL_ROW_STEP + lane]));
}

/* The receiver's combiner on a row of subcarriers, with the truth in place of its estimates. */
static void run_combiner(bl_trials *t, const bl_channel *channel)
{
    const bl_channel_config *c = &t->point.channel;
    bl_estimator *e = &t->estimator;
    const int m = e->m, n = e->n, size = 2 * m * n;
    const float noise = (float)bl_from_db(-c->snr_db);
    const float gain = bl_interferer_gain(c);
    float interferers[BL_MAX_INTERFERERS * 2 * BL_MAX_ANTENNAS * BL_ROW_STEP];
    for (int lane = 0; lane < n; lane++) {
        for (int source = 0; source <= c->n_interferers; source++) {
            bl_cf32 response[BL_MAX_ANTENNAS];
            bl_channel_response(channel, source, (lane + 0.5) / n - 0.5, response);
            bl_lane_put(source ? interferers + (source - 1) * size : e->channel, response,
                        source ? gain : 1, m, lane);
        }
        e->used[lane] = 1;
        e->n_snapshots[lane] = INFINITY;
    }
    /* Classical MRC and selection take the noise to be the same on every antenna. */
    const bool adaptive = t->point.combiner == BL_COMBINER_MAX_SINR;
    memset(e->covariance, 0, m * m * n * sizeof(float));
    for (int a = 0; a < m; a++)
        e->kernels->scale_add(e->covariance + a * (m + 1) * n, e->used, adaptive ? noise : 1, NULL,
                              n);
    e->kernels->add_outer(e->covariance, interferers, adaptive ? c->n_interferers : 0, m, n);
    bl_estimator_factor(e);
    bl_estimator_weigh(e, t->point.combiner);

    float norms[BL_ROW_STEP];
    e->kernels->norm(norms, e->weights, m, n);
    double sum = 0;
    for (int lane = 0; lane < n; lane++) {
        double unwanted = noise * norms[lane];
        for (int i = 0; i < c->n_interferers; i++)
            unwanted += output_power(e, interferers + i * size, lane);
        sum += output_power(e, e->channel, lane) / unwanted;
    }
    bl_ratio_add(&t->tally->sinr, sum, n);
}

/* QPSK on every subcarrier. */
static void draw_symbol(bl_trials *t, bl_random *random)
{
    const int n = t->n_fft;
    const float level = (float)sqrt(t->point.channel.signal_power / (2 * n));
    for (int k = 0; k < n; k++) {
        const uint64_t bits = bl_random_bits(random);
        t->sent[k] = CMPLXF(bits & 1 ? level : -level, bits & 2 ? level : -level);
    }
    bl_fft_run(t->inverse, t->sent, t->time);
}

/* What a common gain does not explain has leaked between the subcarriers. */
static void run_ici(bl_trials *t, bl_channel *channel, bl_random *random)
{
    const int n = t->n_fft;
    draw_symbol(t, random);
    bl_channel_run(channel, t->time, n, t->antennas);
    bl_fft_run(t->forward, t->antennas[0], t->received);
    double _Complex gain = 0;
    for (int k = 0; k < n; k++)
        gain += t->received[k] / t->sent[k] / n;
    double leaked = 0;
    for (int k = 0; k < n; k++)
        leaked += pow(cabs(t->received[k] / t->sent[k] - gain), 2) / (n - 1);
    bl_ratio_add(&t->tally->sinr, pow(cabs(gain), 2), leaked);
}

/* Sends the symbol, and writes each antenna's mean gain while it lasted. */
static void pass_symbol(bl_trials *t, bl_channel *channel, bl_cf32 *gains)
{
    enum { N_PARTS = 8 };
    const int m = t->estimator.m, n_half = t->n_fft / (2 * N_PARTS);
    memset(gains, 0, m * sizeof *gains);
    for (int half = 0; half < 2 * N_PARTS; half++) {
        bl_cf32 *out[BL_MAX_ANTENNAS], response[BL_MAX_ANTENNAS];
        bl_channel_response(channel, 0, 0, response);
        for (int a = 0; a < m; a++) {
            out[a] = t->antennas[a] + half * n_half;
            gains[a] += half % 2 ? response[a] / N_PARTS : 0;
        }
        bl_channel_run(channel, t->time + half * n_half, n_half, out);
    }
}

/* Counts the wrong bits of one symbol, after the receiver's combiner. */
static void run_uncoded(bl_trials *t, bl_channel *channel, bl_random *random)
{
    bl_estimator *e = &t->estimator;
    const int m = e->m, n = e->n, n_fft = t->n_fft;
    bl_cf32 gains[BL_MAX_ANTENNAS];
    draw_symbol(t, random);
    pass_symbol(t, channel, gains);
    for (int lane = 0; lane < n; lane++) {
        bl_lane_put(e->channel, gains, (float)n_fft, m, lane);
        e->used[lane] = 1;
        e->n_snapshots[lane] = INFINITY;
        for (int a = 0; a < m; a++)
            e->covariance[a * (m + 1) * n + lane] = 1;
    }
    e->white = true;
    bl_estimator_weigh(e, t->point.combiner);
    for (int a = 0; a < m; a++)
        bl_fft_run(t->forward, t->antennas[a], t->received + a * n_fft);
    int n_wrong = 0;
    double error_power = 0;
    for (int first = 0; first < n_fft; first += n) {
        float y[2 * BL_MAX_ANTENNAS * BL_ROW_STEP], z[2 * BL_ROW_STEP];
        for (int a = 0; a < m; a++)
            e->kernels->split(y + 2 * a * n, t->received + a * n_fft + first, n);
        e->kernels->combine(z, e->weights, y, m, n);
        for (int lane = 0; lane < n; lane++) {
            const bl_cf32 sent = t->sent[first + lane];
            n_wrong += (z[lane] * crealf(sent) <= 0) + (z[n + lane] * cimagf(sent) <= 0);
            error_power += bl_power(CMPLXF(z[lane], z[n + lane]) - sent);
        }
    }
    bl_ratio_add(&t->tally->bits, n_wrong, 2 * n_fft);
    bl_ratio_add(&t->tally->sinr, t->point.channel.signal_power / error_power, 1);
}

static bool run_one(bl_trials *t, int number, bl_error *error)
{
    bl_random random = bl_random_stream(t->point.seed, number);
    t->tally->n_trials++;
    if (t->point.measure == BL_MEASURE_LINK)
        return run_link(t, &random, error);
    if (bl_measure_is_uplink(t->point.measure)) {
        bl_uplink_run(&t->uplink, &random, t->tally);
        return true;
    }
    if (t->point.measure == BL_MEASURE_DOWNLINK) {
        bl_downlink_run(&t->downlink, &random, t->tally);
        return true;
    }
    if (t->point.measure == BL_MEASURE_TRACKING) {
        bl_tracking_run(&t->blind, &t->point, &random, t->tally);
        return true;
    }
    const bl_channel_config config = draw_channel(t, &random);
    bl_channel *channel = bl_channel_create_with_delays(&config, &t->point.delays_samples, error);
    if (channel && t->point.measure == BL_MEASURE_COMBINER)
        run_combiner(t, channel);
    else if (channel && t->point.measure == BL_MEASURE_BEAMS)
        bl_two_stage_run(&t->two_stage, channel, &config, &random, t->tally);
    else if (channel && t->point.measure == BL_MEASURE_UNCODED)
        run_uncoded(t, channel, &random);
    else if (channel)
        run_ici(t, channel, &random);
    bl_channel_destroy(channel);
    return channel != NULL;
}

bool bl_trials_run(bl_trials *t, int first, int count, bl_tally *tally, bl_error *error)
{
    *tally = (bl_tally){0};
    t->tally = tally;
    for (int i = 0; i < count; i++)
        if (!run_one(t, first + i, error))
            return false;
    return true;
}

static bool prepare_link(bl_trials *t, bl_error *error)
{
    const bl_point *p = &t->point;
    const bl_rx_config config = {.profile = p->profile,
                                 .n_antennas = p->channel.n_antennas,
                                 .rate_hz = p->rate_hz,
                                 .combiner = p->combiner,
                                 .array = p->array,
                                 .multiuser = p->multiuser,
                                 .cfo_range_subcarriers = p->cfo_range_subcarriers,
                                 .cfo_tracker = p->cfo_tracker,
                                 .user = -1,
                                 .n_threads = 1,
                                 .on_frame = on_frame,
                                 .context = t};
    size_t n_samples = 0;
    t->packet = (bl_packet){.data = t->data, .n_bytes = p->packet_bytes};
    const bool ok =
        (bl_mcs_parse(&p->profile, p->mcs, &t->packet.mcs, error) || bl_fail_in(error, "mcs")) &&
        (t->tx = bl_tx_create(&p->profile, error)) &&
        bl_tx_frame(t->tx, &t->packet, &n_samples, error) && (t->rx = bl_rx_create(&config, error));
    if (ok && p->n_other_users)
        bl_other_users_init(&t->others, &t->arena, p, n_samples);
    return ok && bl_arena_check(&t->arena, error);
}

static void put_arrivals(bl_arrivals *arrivals, const double *degrees, int count)
{
    arrivals->count = count; /* the channel refuses too many */
    memcpy(arrivals->degrees, degrees, BL_MIN(count, BL_MAX_ARRIVALS) * sizeof *degrees);
}

/* The interferers take equal shares of their list, in order. */
static bool aim_channel(bl_point *p, bl_error *error)
{
    bl_channel_config *c = &p->channel;
    const bl_geometry *g = &p->array.geometry;
    const bl_numbers *others = &p->interferer_paths_deg;
    if (!g->n_elements && (p->paths_deg.count || others->count || p->combiner == BL_COMBINER_GSC))
        return bl_fail(error, "bearings and gsc need an array, such as array = ula:4:0.25:2");
    if (g->n_elements && g->n_elements * g->n_subarrays != c->n_antennas)
        return bl_fail(error, "antennas is %d, but the array has %d", c->n_antennas,
                       g->n_elements * g->n_subarrays);
    if (c->n_interferers && others->count % c->n_interferers)
        return bl_fail(
            error,
            "interferer_paths_deg has %d bearing(s), which %d interferers cannot share equally",
            others->count, c->n_interferers);
    c->geometry = *g;
    c->spread_deg = p->spread_deg;
    put_arrivals(c->arrivals, p->paths_deg.values, p->paths_deg.count);
    for (int i = 0; i < c->n_interferers; i++) {
        const int n_each = others->count / c->n_interferers;
        put_arrivals(&c->arrivals[1 + i], others->values + i * n_each, n_each);
    }
    return true;
}

static bool prepare_beams(bl_trials *t, bl_error *error)
{
    const bl_point *p = &t->point;
    if (p->combiner != BL_COMBINER_GSC || !p->paths_deg.count)
        return bl_fail(error, "measure = beams needs combiner = gsc, and the user's paths_deg");
    if (!bl_array_check(&p->array, p->combiner, p->channel.n_antennas, error))
        return false;
    bl_two_stage_init(&t->two_stage, &t->arena, &p->array);
    return bl_arena_check(&t->arena, error);
}

static bool check_channel(const bl_trials *t, bl_error *error)
{
    const bl_point *p = &t->point;
    bl_channel_config worst = draw_channel(t, &(bl_random){0});
    worst.cfo_cycles = (fabs(p->cfo_subcarriers) + p->cfo_spread_subcarriers) / t->n_fft;
    const bool flat = worst.tau_samples == 0 && !worst.echo_samples;
    if (p->combiner == BL_COMBINER_GSC &&
        (p->measure == BL_MEASURE_COMBINER || p->measure == BL_MEASURE_UNCODED))
        return bl_fail(error, "combiner = gsc needs measure = link or measure = beams");
    if (p->measure == BL_MEASURE_BEAMS &&
        (!flat || worst.fading == BL_FADING_NONE || p->channel.snr_db > 60 || worst.interferer))
        return bl_fail(error,
                       "measure = beams needs flat fading, white interferers, and snr_db up to 60");
    if (p->measure == BL_MEASURE_UNCODED &&
        (!flat || worst.clock_ppm || worst.cfo_cycles || worst.n_interferers))
        return bl_fail(error,
                       "measure = uncoded needs a flat channel, no offsets and no interferers");
    if (p->measure == BL_MEASURE_ICI && (!flat || worst.clock_ppm))
        return bl_fail(error, "measure = ici needs a flat channel and no clock offset");
    if (p->measure == BL_MEASURE_COMBINER && (p->channel.snr_db > 60 || worst.interferer))
        return bl_fail(error, "measure = combiner needs white interferers, and snr_db up to 60");
    bl_channel *channel = bl_channel_create_with_delays(&worst, &p->delays_samples, error);
    bl_channel_destroy(channel);
    return channel != NULL;
}

bl_trials *bl_trials_create(const bl_point *point, bl_error *error)
{
    if (point->profile.waveform == BL_WAVEFORM_OFDMA) {
        bl_error_set(error, "a sweep has one link; run the ofdma cell with `beamloop run`");
        return NULL;
    }
    bl_trials *t =
        bl_profile_check(&point->profile, error) ? bl_arena_object(sizeof *t, error) : NULL;
    if (!t)
        return NULL;
    const bl_profile profile = bl_profile_resolve(&point->profile);
    bl_arena *arena = &t->arena;
    t->point = *point;
    t->point.rate_hz = point->rate_hz ? point->rate_hz : bl_profile_rate_hz(&profile);
    /* Offsets count subcarriers, or symbol rates where there is no FFT. */
    t->n_fft = profile.n_fft
                   ? profile.n_fft
                   : profile.cdma.n_chips * (profile.cdma.chip_samples + profile.n_prefix);
    t->n_prefix = profile.n_prefix;
    for (int a = 0; a < point->channel.n_antennas; a++)
        t->antennas[a] = BL_NEW(arena, bl_cf32, bl_channel_max_output(BLOCK_SAMPLES));
    bl_estimator_init(&t->estimator, arena, point->channel.n_antennas, BL_ROW_STEP);
    t->forward = bl_fft_plan(arena, t->n_fft, BL_FFT_FORWARD);
    t->inverse = bl_fft_plan(arena, t->n_fft, BL_FFT_INVERSE);
    t->sent = BL_NEW(arena, bl_cf32, t->n_fft);
    t->time = BL_NEW(arena, bl_cf32, t->n_fft);
    t->received = BL_NEW(arena, bl_cf32, t->n_fft * point->channel.n_antennas);
    if (bl_arena_check(arena, error) && bl_cdma_keys_settle(&t->point, error) &&
        aim_channel(&t->point, error) && check_channel(t, error) &&
        (!bl_measure_is_uplink(point->measure) ||
         bl_uplink_init(&t->uplink, arena, &t->point, error)) &&
        (point->measure != BL_MEASURE_DOWNLINK ||
         bl_downlink_init(&t->downlink, arena, &t->point, error)) &&
        (point->measure != BL_MEASURE_BEAMS || prepare_beams(t, error)) &&
        bl_tracking_prepare(&t->blind, arena, point, error) &&
        (point->measure != BL_MEASURE_LINK || prepare_link(t, error)))
        return t;
    bl_trials_destroy(t);
    return NULL;
}

void bl_trials_destroy(bl_trials *t)
{
    if (!t)
        return;
    bl_rx_destroy(t->rx);
    bl_tx_destroy(t->tx);
    bl_arena_free(&t->arena);
}
