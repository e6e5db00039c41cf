/* The cable test's steps and verdicts. See cable.h. */
#include "calibration/cable.h"

#include "coding/checksum.h"
#include "core/message.h"
#include "core/numeric.h"
#include "core/text.h"

/* OFDM peaks lie 12 dB above its level, so this level leaves them 6 dB below full scale. The gain
 * also stops where a peak of the probe would come within 3 dB of it. */
static const double target_level_dbfs = -18, max_peak_dbfs = -3;

/* Weaker than this is the radio's own leakage. For a B210 it is a loss of about 75 dB. */
static const double min_exposure_dbfs = -45;

/* From here on, the probe's level is known to about 0.05 dB. */
static const double sure_snr_db = 5;

/*
 * The sounder detects a probe this far below the noise: its tones add up to 32 dB, and its
 * threshold is 15 dB.
 */
static const double detectable_snr_db = -10;

/*
 * An input is overdriven if its noise is this far above the target level, where OFDM's peaks would
 * clip, or if a peak is at full scale.
 */
static const double max_noise_over_target_db = 6, clipping_dbfs = -0.1;

/* Of a sample that is sent: just within full scale. */
static const float max_peak_power = 0.98f;

/* A short packet's frame is longer with two streams, for their training. */
enum { STREAMS_EXTRA_SAMPLES = 4096 };

#define REJECT(result, why, ...) \
    ((result)->cause = (why),    \
     bl_message_append((result)->message, sizeof(result)->message, __VA_ARGS__))

bl_cable_config bl_cable_defaults(void)
{
    return (bl_cable_config){.max_tx_gain_db = INFINITY,
                             .n_packets = 10,
                             .packet_bytes = 1000,
                             .required = BL_MCS_64QAM_3_4};
}

double bl_cable_snr_db(const bl_cable_input *in)
{
    return in->output < 0 ? NAN : in->paths[in->output].level_dbfs - in->noise_dbfs;
}

double bl_cable_evm_db(const bl_cable_input *in)
{
    const bl_cable_packets *qpsk = &in->packets[BL_MCS_QPSK_1_2];
    return qpsk->n_bits ? -qpsk->sinr_db : NAN;
}

static bool is_connected(const bl_cable_path *path)
{
    return path->detected && path->exposure_dbfs > min_exposure_dbfs;
}

/* Finds each input's output, and returns the strongest path of all, or NULL. */
static const bl_cable_path *trace_cables(bl_cable_result *r)
{
    const bl_cable_path *strongest = NULL;
    for (bl_cable_input *in = r->inputs; in < r->inputs + r->n_inputs; in++) {
        in->output = -1;
        for (int out = 0; out < r->n_outputs; out++) {
            const bl_cable_path *path = &in->paths[out];
            if (is_connected(path) &&
                (in->output < 0 || path->level_dbfs > in->paths[in->output].level_dbfs))
                in->output = out;
            if (is_connected(path) && (!strongest || path->level_dbfs > strongest->level_dbfs))
                strongest = path;
        }
    }
    return strongest;
}

/* Passes over the paths whose SNR is below min_snr_db. */
static bool check_attenuators(const bl_cable_config *config, double min_snr_db, bl_cable_result *r)
{
    for (int i = 0; i < r->n_inputs; i++) {
        const bl_cable_input *in = &r->inputs[i];
        if (in->output < 0 || in->paths[in->output].exposure_dbfs <= config->max_exposure_dbfs ||
            bl_cable_snr_db(in) < min_snr_db)
            continue;
        REJECT(r, "missing-attenuator",
               "The attenuator is missing or too small between output %d and input %d: full "
               "transmit gain would exceed the input's limit by %.0f dB. Add at least that much.",
               in->output, i,
               ceil(in->paths[in->output].exposure_dbfs - config->max_exposure_dbfs));
        return false;
    }
    return true;
}

/* Whether the weakest cable that counts would have been detected by now. */
static bool would_have_detected(const bl_radio_info *info, const bl_cable_result *r)
{
    for (int i = 0; i < r->n_inputs; i++) {
        const double level_dbfs = min_exposure_dbfs + BL_TX_LEVEL_DBFS -
                                  (info->tx_gains.max_db - info->tx_gains.db[0]) +
                                  (info->gains.db[i] - info->gains.min_db);
        if (level_dbfs < r->inputs[i].noise_dbfs + detectable_snr_db)
            return false;
    }
    return true;
}

static bool raise_gain(bl_sounder *s, const bl_cable_config *config, bl_cable_result *r,
                       bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const double top_db = BL_MIN(config->max_tx_gain_db, info->tx_gains.max_db);
    for (double gain_db = info->tx_gains.min_db;;) {
        if (!bl_radio_set_gain(s->radio, true, gain_db, error))
            return false;
        for (int output = 0; output < r->n_outputs; output++)
            if (!bl_sounder_measure_paths(s, output, r->inputs, error))
                return false;
        const bl_cable_path *strongest = trace_cables(r);
        if (!check_attenuators(config, sure_snr_db, r) ||
            (!strongest && would_have_detected(info, r)))
            return true;
        double step_db = BL_MIN(BL_MAX_GAIN_STEP_DB, top_db - gain_db);
        if (strongest)
            step_db = BL_MIN(step_db, BL_MIN(target_level_dbfs - strongest->level_dbfs,
                                             max_peak_dbfs - strongest->peak_dbfs));
        if (step_db < 1) {
            check_attenuators(config, -INFINITY, r);
            return true;
        }
        gain_db += floor(step_db);
    }
}

static void check_wiring(const bl_radio_info *info, bl_cable_result *r)
{
    for (int i = 0; i < r->n_inputs && !r->cause; i++) {
        const bl_cable_input *in = &r->inputs[i];
        if (in->noise_dbfs > target_level_dbfs + max_noise_over_target_db ||
            (in->output >= 0 && in->paths[in->output].peak_dbfs > clipping_dbfs))
            REJECT(r, "clipping",
                   "Input %d is overdriven even at low transmit gain: lower {{gain}}.", i);
        else if (in->output < 0)
            REJECT(r, "no-cable",
                   "Nothing reaches input %d at a transmit gain of %g dB: its cable is pulled, "
                   "on another port, or attenuated too much.",
                   i, info->tx_gains.db[0]);
        else if (round(in->paths[in->output].delay_samples) > BL_MAX_CABLE_DELAY)
            REJECT(r, "long-delay",
                   "The delay to input %d is %.0f samples, and at most %d can be calibrated: "
                   "lower {{rate}}, or shorten the path.",
                   i, in->paths[in->output].delay_samples, BL_MAX_CABLE_DELAY);
    }
    if (r->cause)
        return;
    for (int i = 0; i < r->n_inputs; i++)
        if (r->inputs[i].output != i % r->n_outputs)
            REJECT(r, "crossed-cables", "%s output %d reaches input %d",
                   *r->message ? "," : "The cables are crossed:", r->inputs[i].output, i);
    bl_text_append(r->message, sizeof r->message, "%s", r->cause ? "." : "");
}

typedef struct {
    const bl_packet *sent;
    bl_cable_packets *tally;
    bl_cable_streams *streams;
    int n_stream_frames;
} packet_checker;

static void add_to_mean(double *mean, double value, int n_values)
{
    *mean = n_values == 1 ? value : *mean + (value - *mean) / n_values;
}

static void on_frame(void *context, const bl_frame *frame)
{
    packet_checker *r = context;
    if (!frame->packet.data || frame->packet.n_bytes != r->sent->n_bytes)
        return;
    r->tally->n_arrived += frame->status == BL_FRAME_OK;
    r->tally->n_bits += 8 * r->sent->n_bytes;
    r->tally->n_bit_errors +=
        bl_count_bit_errors(frame->packet.data, r->sent->data, r->sent->n_bytes);
    const uint64_t n_frames = r->tally->n_bits / (8 * r->sent->n_bytes);
    r->tally->sinr_db += (frame->sinr_db - r->tally->sinr_db) / (double)n_frames;
    if (frame->mode.n_streams != BL_CABLE_STREAMS)
        return;
    r->n_stream_frames++;
    for (int i = 0; i < BL_CABLE_STREAMS; i++)
        add_to_mean(&r->streams->sinr_db[i], frame->stream_sinr_db[i], r->n_stream_frames);
    add_to_mean(&r->streams->condition_db, frame->condition_db, r->n_stream_frames);
}

static bool send_packet(bl_sounder *s, bl_tx *tx, bl_rx *rx, packet_checker *checker, int output,
                        bl_cable_result *r, bl_error *error)
{
    size_t n = 0;
    const bl_cf32 *frame = bl_tx_frame(tx, checker->sent, &n, error);
    if (!frame || !bl_sounder_exchange(s, output, frame, n, n + BL_PROBE_SAMPLES, error))
        return false;
    for (int i = output; i < r->n_inputs; i += r->n_outputs) {
        checker->tally = &r->inputs[i].packets[checker->sent->mcs];
        checker->tally->n_sent++;
        bl_rx_push(rx, (const bl_cf32 *const *)&s->received[i], n + BL_PROBE_SAMPLES);
        if (!bl_rx_reset(rx, error))
            return false;
    }
    return true;
}

static void check_packets(const bl_cable_config *config, bl_cable_result *r)
{
    for (int i = 0; i < r->n_inputs; i++) {
        const bl_cable_input *in = &r->inputs[i];
        for (bl_mcs mcs = 0; mcs <= config->required && !r->cause; mcs++)
            if (in->packets[mcs].n_arrived < in->packets[mcs].n_sent)
                REJECT(r, "packet-errors",
                       "Input %d lost %d of %d packets at %s, with SNR %.1f dB and an IQ image of "
                       "%.0f dB: look for noise, distortion or too much attenuation.",
                       i, in->packets[mcs].n_sent - in->packets[mcs].n_arrived,
                       in->packets[mcs].n_sent, bl_mcs_name(mcs), bl_cable_snr_db(in),
                       in->paths[in->output].image_db);
    }
}

/* Streams share one frame's power. Each is raised to the level that its cable was tested at. */
static void raise_streams(bl_cf32 *const *raised, const bl_cf32 *const *frames, size_t n_samples)
{
    float peak = 0;
    for (int i = 0; i < BL_CABLE_STREAMS; i++)
        for (size_t k = 0; k < n_samples; k++)
            peak = BL_MAX(peak, bl_power(frames[i][k]));
    const float gain = sqrtf(BL_MIN(BL_CABLE_STREAMS, max_peak_power / peak));
    for (int i = 0; i < BL_CABLE_STREAMS; i++)
        for (size_t k = 0; k < n_samples; k++)
            raised[i][k] = gain * frames[i][k];
}

static bool send_streams(bl_sounder *s, bl_tx *tx, bl_rx *rx, packet_checker *checker,
                         bl_cf32 *const *bursts, bl_error *error)
{
    size_t n = 0;
    const bl_cf32 *frames[BL_MAX_ANTENNAS];
    if (!bl_tx_array_frames(tx, checker->sent, 1, frames, &n, error))
        return false;
    raise_streams(bursts, frames, n);
    if (!bl_sounder_exchange_each(s, (const bl_cf32 *const *)bursts, n, n + BL_PROBE_SAMPLES,
                                  error))
        return false;
    checker->tally = &checker->streams->packets[checker->sent->mcs];
    checker->tally->n_sent++;
    bl_rx_push(rx, (const bl_cf32 *const *)s->received, n + BL_PROBE_SAMPLES);
    return bl_rx_reset(rx, error);
}

static void check_streams(const bl_cable_config *config, bl_cable_result *r)
{
    for (bl_mcs mcs = 0; mcs <= config->required && !r->cause; mcs++) {
        const bl_cable_packets *p = &r->streams.packets[mcs];
        if (p->n_arrived < p->n_sent)
            REJECT(
                r, "stream-errors",
                "Each cable works alone, but two streams lost %d of %d packets at %s: look for a "
                "splitter or a leak between the cables, or very unequal delays.",
                p->n_sent - p->n_arrived, p->n_sent, bl_mcs_name(mcs));
    }
}

/* Outputs 0 and 1 send together, to inputs 0 and 1. */
static bool test_streams(bl_sounder *s, bl_tx *tx, bl_rx_config rx_config,
                         const bl_cable_config *config, bl_cable_result *r, bl_error *error)
{
    uint8_t data[BL_MAX_PACKET_BYTES];
    bl_packet packet = {.data = data, .n_bytes = config->packet_bytes, .pattern = true};
    packet_checker checker = {.sent = &packet, .streams = &r->streams};
    bl_cf32 *bursts[BL_MAX_ANTENNAS] = {0};
    for (int i = 0; i < BL_CABLE_STREAMS; i++)
        bursts[i] = BL_NEW(&s->arena, bl_cf32, s->capacity);
    r->streams = (bl_cable_streams){.tested = true, .sinr_db = {NAN, NAN}, .condition_db = NAN};
    rx_config.n_antennas = BL_CABLE_STREAMS;
    rx_config.context = &checker;
    bl_rx *rx = bl_arena_check(&s->arena, error) ? bl_rx_create(&rx_config, error) : NULL;
    bool ok = rx && bl_tx_set_mode(tx, &(bl_mode){.n_streams = BL_CABLE_STREAMS}, error);
    for (packet.mcs = 0; ok && packet.mcs <= BL_MCS_256QAM_3_4; packet.mcs++) {
        for (int i = 0; ok && i < config->n_packets; i++, packet.sequence++) {
            bl_test_pattern(packet.sequence, data, packet.n_bytes);
            ok = send_streams(s, tx, rx, &checker, bursts, error);
        }
    }
    if (ok)
        check_streams(config, r);
    bl_rx_destroy(rx);
    return ok;
}

bool bl_cable_test(bl_radio *radio, const bl_cable_config *config, bl_cable_result *r,
                   bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    uint8_t data[BL_MAX_PACKET_BYTES] = {0};
    bl_packet packet = {.data = data, .n_bytes = config->packet_bytes, .pattern = true};
    packet_checker checker = {.sent = &packet, .streams = &r->streams};
    bl_rx_config rx_config = bl_rx_defaults();
    rx_config.rate_hz = info->signal_rate_hz;
    rx_config.on_frame = on_frame;
    rx_config.context = &checker;
    *r = (bl_cable_result){.n_inputs = info->n_channels, .n_outputs = info->n_tx_channels};
    bl_sounder sounder = {0};
    size_t n_longest = 0;
    bl_tx *tx = bl_tx_create(&rx_config.profile, error);
    bl_rx *rx = tx ? bl_rx_create(&rx_config, error) : NULL;
    bool ok = rx && bl_tx_set_edge(tx, -1, error) && bl_tx_frame(tx, &packet, &n_longest, error) &&
              bl_sounder_open(&sounder, radio, n_longest + STREAMS_EXTRA_SAMPLES, error) &&
              bl_sounder_measure_noise(&sounder, r->inputs, error) &&
              raise_gain(&sounder, config, r, error);
    if (ok)
        check_wiring(info, r);
    for (packet.mcs = 0; ok && !r->cause && packet.mcs <= BL_MCS_256QAM_3_4; packet.mcs++) {
        for (int i = 0; ok && i < config->n_packets * r->n_outputs; i++, packet.sequence++) {
            bl_test_pattern(packet.sequence, data, packet.n_bytes);
            ok = send_packet(&sounder, tx, rx, &checker, i % r->n_outputs, r, error);
        }
    }
    if (ok)
        check_packets(config, r);
    if (ok && !r->cause && r->n_outputs >= BL_CABLE_STREAMS)
        ok = test_streams(&sounder, tx, rx_config, config, r, error);
    bl_sounder_close(&sounder);
    bl_rx_destroy(rx);
    bl_tx_destroy(tx);
    return ok;
}
