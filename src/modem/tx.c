/* The public transmitter: it checks packets, and runs the profile's modulator and beamformer. */
#include "waveform/steering.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "modem/modem.h"
#include "modem/tx_owner.h"

#include <beamloop/fft.h>

/* The most power of a sample: an amplitude of 0.99, which leaves room for a radio's rounding. */
static const float max_peak_power = 0.98f;

/*
 * The usual overlap of symbols. 802.11 suggests 100 ns. Ours is empirical: a longer one lowers the
 * emissions out of band, and leaves less of the prefix for echoes.
 */
enum { WIFI_EDGE_SAMPLES = 2, EDGE_EIGHTHS_OF_PREFIX = 3 };

/* By our definition, out of band starts at so many half bandwidths from the centre. */
static const double out_of_band_from = 1.2;

struct bl_tx {
    bl_arena arena;
    bl_tx_owner *owner; /* or NULL */
    bl_profile profile;
    const bl_waveform *waveform;
    const void *format;
    void *modulator;
    int n_edge, n_codes;
    bl_mode mode;
    int n_mode_antennas;
    bl_steering steering; /* has antennas once there is an array */
};

bl_tx *bl_tx_create(const bl_profile *profile, bl_error *error)
{
    bl_tx *tx = bl_profile_check(profile, error) ? bl_arena_object(sizeof *tx, error) : NULL;
    if (!tx)
        return NULL;
    tx->profile = *profile;
    tx->n_mode_antennas = 1;
    tx->n_codes = bl_profile_n_codes(profile);
    tx->waveform = bl_waveform_of(profile);
    tx->format = tx->waveform->format_create(&tx->arena, profile);
    if (!tx->arena.failed)
        tx->modulator = tx->waveform->modulator_create(&tx->arena, tx->format);
    if (bl_arena_check(&tx->arena, error))
        return tx;
    bl_tx_destroy(tx);
    return NULL;
}

void bl_tx_destroy(bl_tx *tx)
{
    if (tx && tx->owner)
        tx->owner->destroy(tx->owner);
    else if (tx)
        bl_arena_free(&tx->arena);
}

void bl_tx_set_owner(bl_tx *tx, bl_tx_owner *owner)
{
    tx->owner = owner;
}

bl_tx_owner *bl_tx_get_owner(const bl_tx *tx)
{
    return tx->owner;
}

bool bl_tx_set_edge(bl_tx *tx, int n_samples, bl_error *error)
{
    if (!BL_GIVEN(error, tx))
        return false;
    const int n_prefix = bl_profile_resolve(&tx->profile).n_prefix;
    if (tx->profile.waveform == BL_WAVEFORM_MC_DS_CDMA)
        return n_samples == -1 || n_samples == 0 ||
               bl_fail(error, "%s shapes its chips instead: see the key `shaping`",
                       bl_profile_name(&tx->profile));
    if (n_samples < -1 || n_samples > n_prefix)
        return bl_fail(error, "an edge of %d samples does not fit the prefix of %d", n_samples,
                       n_prefix);
    const int usual = tx->profile.waveform == BL_WAVEFORM_WIFI
                          ? WIFI_EDGE_SAMPLES
                          : EDGE_EIGHTHS_OF_PREFIX * n_prefix / 8;
    tx->n_edge = n_samples < 0 ? usual : n_samples;
    return true;
}

int bl_tx_set_mode(bl_tx *tx, const bl_mode *mode, bl_error *error)
{
    if (!BL_GIVEN(error, tx && mode))
        return 0;
    if ((unsigned)mode->code > BL_FEC_LDPC || (unsigned)mode->n_streams > BL_MAX_STREAMS)
        return bl_fail(error, "a mode has the code conv or ldpc, and 1 to %d streams",
                       BL_MAX_STREAMS);
    const bool is_single =
        mode->n_streams <= 1 && !mode->ht && !mode->short_guard && !mode->aggregated && !mode->stbc;
    if (!tx->waveform->set_mode)
        return (is_single && !mode->code) ||
               bl_fail(error, "the %s profile has one stream and the convolutional code",
                       bl_profile_name(&tx->profile));
    if (tx->profile.waveform == BL_WAVEFORM_OFDMA && !is_single)
        return bl_fail(error, "the ofdma profile has one stream");
    if (tx->profile.scheme && !is_single)
        return bl_fail(error, "the scheme %s sends one stream",
                       bl_scheme_names[tx->profile.scheme]);
    const int n_antennas = tx->waveform->set_mode(tx->modulator, mode, error);
    if (n_antennas) {
        tx->mode = *mode;
        tx->n_mode_antennas = n_antennas;
    }
    return n_antennas;
}

/* Welch's periodogram of one frame, with Hann windows that overlap by half. */
double bl_tx_out_of_band_db(bl_tx *tx)
{
    if (!BL_GIVEN(NULL, tx))
        return NAN;
    enum { N = 512 };
    const bl_profile profile = bl_profile_resolve(&tx->profile);
    if (!profile.n_fft)
        return NAN;
    double low = 1, high = -1, sums[2] = {0}, counts[2] = {0};
    for (int k = -profile.n_fft / 2; k < profile.n_fft / 2; k++) {
        if (profile.used[BL_MAX_FFT / 2 + k]) {
            low = BL_MIN(low, (double)k / profile.n_fft);
            high = (double)k / profile.n_fft;
        }
    }
    uint8_t data[4000];
    size_t n_samples = 0;
    bl_test_pattern(0, data, sizeof data);
    const bl_packet packet = {
        .data = data, .n_bytes = tx->n_codes ? 8 : sizeof data, .mcs = BL_MCS_QPSK_1_2};
    const bl_cf32 *antennas[BL_MAX_ANTENNAS] = {0};
    bl_tx_array_frames(tx, &packet, 1, antennas, &n_samples, NULL);
    const bl_cf32 *frame = antennas[0];
    for (size_t at = 0; frame && at + N <= n_samples; at += N / 2) {
        bl_cf32 window[N], bins[N];
        for (int i = 0; i < N; i++)
            window[i] = frame[at + i] * bl_edge(BL_MIN(i, N - 1 - i), N / 2);
        if (!bl_fft_bins(window, N, bins, NULL))
            return NAN;
        for (int i = 0; i < N; i++) {
            const double distance =
                fabs((double)i / N - 0.5 - (low + high) / 2) / ((high - low) / 2);
            if (distance <= 1 || distance >= out_of_band_from) {
                sums[distance > 1] += bl_power(bins[i]);
                counts[distance > 1]++;
            }
        }
    }
    return bl_to_db(sums[1] / counts[1] / (sums[0] / counts[0]));
}

size_t bl_tx_max_packet_bytes(const bl_tx *tx)
{
    if (!BL_GIVEN(NULL, tx))
        return 0;
    return tx->waveform->max_packet_bytes(tx->format);
}

static bool check_packet(const bl_tx *tx, const bl_packet *packet, bl_error *error)
{
    const char *name = bl_profile_name(&tx->profile);
    const bool empty_transfer =
        packet->last && packet->sequence == 0 && tx->profile.waveform != BL_WAVEFORM_WIFI;
    if (!tx->mode.ht && !bl_profile_has_mcs(&tx->profile, packet->mcs))
        return bl_fail(error, "the %s profile has no MCS %s", name,
                       bl_mcs_name(packet->mcs) ? bl_mcs_name(packet->mcs) : "of that number");
    if (packet->n_bytes > bl_tx_max_packet_bytes(tx) || (!packet->n_bytes && !empty_transfer))
        return bl_fail(error, "a packet of the %s profile holds 1 to %zu bytes, not %zu", name,
                       bl_tx_max_packet_bytes(tx), packet->n_bytes);
    if (tx->n_codes && packet->user >= tx->n_codes)
        return bl_fail(error, "there is no user %d: the profile has codes for users 0 to %d",
                       packet->user, tx->n_codes - 1);
    return packet->data || !packet->n_bytes || bl_fail(error, "the packet has no data");
}

/* Only a payload that undoes the scrambler, or a peaky code, gets here. It is turned down, never
 * clipped. */
static void keep_within_full_scale(bl_cf32 *const *antennas, int n_antennas, size_t n_samples)
{
    float peak = 0;
    for (int a = 0; a < n_antennas; a++) {
        int n_over = 0;
        for (size_t i = 0; i < n_samples; i++)
            n_over += bl_power(antennas[a][i]) > max_peak_power;
        for (size_t i = 0; n_over && i < n_samples; i++)
            peak = BL_MAX(peak, bl_power(antennas[a][i]));
    }
    for (int a = 0; peak > 0 && a < n_antennas; a++)
        for (size_t i = 0; i < n_samples; i++)
            antennas[a][i] *= sqrtf(max_peak_power / peak);
}

static bool check_packets(const bl_tx *tx, const bl_packet *packets, int n_packets, bl_error *error)
{
    bool taken[UINT8_MAX + 1] = {0};
    if (n_packets < 1 || (n_packets > BL_MAX(tx->n_codes, 1) && !tx->mode.aggregated))
        return bl_fail(error, "the %s profile carries 1 to %d users at once, not %d",
                       bl_profile_name(&tx->profile), BL_MAX(tx->n_codes, 1), n_packets);
    for (const bl_packet *packet = packets; packet < packets + n_packets; packet++) {
        if (!check_packet(tx, packet, error))
            return false;
        if (taken[packet->user] && !tx->mode.aggregated)
            return bl_fail(error, "user %d has two packets in one frame", packet->user);
        taken[packet->user] = true;
    }
    return !tx->waveform->check_packets ||
           tx->waveform->check_packets(tx->modulator, packets, n_packets, tx->n_edge, error);
}

const bl_cf32 *bl_tx_frame(bl_tx *tx, const bl_packet *packet, size_t *n_samples, bl_error *error)
{
    return bl_tx_frames(tx, packet, 1, n_samples, error);
}

static bool modulate(bl_tx *tx, const bl_packet *packets, int n_packets, const bl_cf32 **antennas,
                     size_t *n_samples, bl_error *error)
{
    if (!check_packets(tx, packets, n_packets, error))
        return false;
    bl_cf32 *frames[BL_MAX_STREAMS] = {
        tx->waveform->modulate(tx->modulator, packets, n_packets, tx->n_edge, n_samples)};
    for (int a = 0; a < tx->n_mode_antennas; a++)
        antennas[a] = frames[a] = frames[0] + a * *n_samples;
    keep_within_full_scale(frames, tx->n_mode_antennas, *n_samples);
    return true;
}

const bl_cf32 *bl_tx_frames(bl_tx *tx, const bl_packet *packets, int n_packets, size_t *n_samples,
                            bl_error *error)
{
    if (!BL_GIVEN(error, tx && packets && n_samples))
        return NULL;
    if (tx->profile.scheme || tx->n_mode_antennas > 1) {
        bl_error_raise(BL_ERROR_STATE, error,
                       "%s sends on several antennas: call bl_tx_array_frames",
                       tx->profile.scheme ? bl_scheme_names[tx->profile.scheme] : "this mode");
        return NULL;
    }
    const bl_cf32 *frame = NULL;
    return modulate(tx, packets, n_packets, &frame, n_samples, error) ? frame : NULL;
}

bool bl_tx_set_array(bl_tx *tx, const bl_geometry *geometry, const bl_chains *chains,
                     bl_error *error)
{
    if (!BL_GIVEN(error, tx && geometry))
        return false;
    if (tx->steering.n_antennas)
        return bl_fail_as(STATE, error, "the transmitter already has an array");
    const bl_profile resolved = bl_profile_resolve(&tx->profile);
    if (bl_steering_init(&tx->steering, &tx->arena, &resolved, tx->waveform, tx->format,
                         tx->modulator, geometry, chains, error))
        return true;
    tx->steering = (bl_steering){0};
    return false;
}

bool bl_tx_aim(bl_tx *tx, int user, const bl_aim *aim, bl_error *error)
{
    if (!BL_GIVEN(error, tx && aim))
        return false;
    bl_steering *d = &tx->steering;
    if (!d->n_antennas)
        return bl_fail_as(STATE, error, "the transmitter has no array to aim");
    if (user < 0 || user > UINT8_MAX || !(fabs(aim->degrees) <= 360))
        return bl_fail(error, "a user is from 0 to %d, and a bearing within 360 degrees",
                       UINT8_MAX);
    for (int v = 0; v < BL_MAX_COPIES; v++)
        if (aim->subarrays[v] >= d->geometry.n_subarrays)
            return bl_fail(error, "the array has no subarray %d, but 0 to %d", aim->subarrays[v],
                           d->geometry.n_subarrays - 1);
    d->regroup |= aim->degrees != d->aims[user].degrees;
    d->aims[user] = *aim;
    return true;
}

bl_mcs bl_tx_actual_mcs(const bl_tx *tx, bl_mcs mcs)
{
    if (!BL_GIVEN(NULL, tx))
        return mcs;
    const bl_scheme scheme = tx->profile.scheme;
    if (!bl_scheme_is_differential(scheme) &&
        !(bl_scheme_spreads(scheme) && tx->steering.geometry.n_subarrays > 2))
        return mcs;
    return mcs == BL_MCS_QPSK_1_2   ? BL_MCS_BPSK_1_2
           : mcs == BL_MCS_QPSK_3_4 ? BL_MCS_BPSK_3_4
                                    : mcs;
}

int bl_tx_code_of(const bl_tx *tx, int user)
{
    if (!BL_GIVEN(NULL, tx))
        return -1;
    return user >= 0 && user <= UINT8_MAX && tx->steering.grouped[user] ? tx->steering.codes[user]
                                                                        : user;
}

bool bl_tx_array_frames(bl_tx *tx, const bl_packet *packets, int n_packets,
                        const bl_cf32 **antennas, size_t *n_samples, bl_error *error)
{
    if (!BL_GIVEN(error, tx && packets && antennas && n_samples))
        return false;
    bl_steering *d = &tx->steering;
    if (!tx->profile.scheme)
        return modulate(tx, packets, n_packets, antennas, n_samples, error);
    if (!d->n_antennas)
        return bl_fail_as(STATE, error, "%s needs an array", bl_scheme_names[tx->profile.scheme]);
    if (!check_packets(tx, packets, n_packets, error))
        return false;
    bl_packet actual[UINT8_MAX + 1];
    for (int p = 0; p < n_packets; p++) {
        actual[p] = packets[p];
        actual[p].mcs = bl_tx_actual_mcs(tx, packets[p].mcs);
    }
    if (!(*n_samples = bl_steering_run(d, actual, n_packets, tx->n_edge, error)))
        return false;
    keep_within_full_scale(d->antennas, d->n_antennas, *n_samples);
    for (int a = 0; a < d->n_antennas; a++)
        antennas[a] = d->antennas[a];
    return true;
}

void bl_test_pattern(uint32_t sequence, uint8_t *data, size_t n_bytes)
{
    if (!BL_GIVEN(NULL, data || !n_bytes))
        return;
    bl_random random = bl_random_stream(0, sequence);
    bl_random_bytes(&random, data, n_bytes);
}
