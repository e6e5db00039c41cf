#include "common/aiming.h"
#include "common/payload.h"
#include "common/radio_report.h"

#include "core/numeric.h"
#include "core/thread.h"

#include <string.h>

typedef struct {
    const cli_options *options;
    bl_profile profile;
    bl_arena arena;
    payload *payloads; /* one for each user */
    int n_payloads;
    bl_tx *tx;
    aiming aiming;
    bl_radio *radio;
    bl_output events;
    double out_of_band_db;
    uint64_t n_frames, n_bytes, n_samples;
    uint64_t n_flushed; /* the frames that silence has followed */
} sender;

static bool check_users(const sender *s, bl_error *error)
{
    const cli_options *o = s->options;
    const int n_users = o->multiuser.n_users, n_codes = bl_profile_n_codes(&s->profile);
    if (n_users && !n_codes)
        return bl_fail(error, "--users needs a CDMA profile, such as mc-cdma");
    if (n_users && o->user >= 0)
        return bl_fail(error, "give either --user K, or --users N for users 0 to N-1");
    if (n_users > n_codes)
        return bl_fail(error, "the load is too high: the profile has codes for %d users, not %d",
                       n_codes, n_users);
    if (n_codes && o->user >= n_codes)
        return bl_fail(error, "there is no user %d: the profile has codes for users 0 to %d",
                       o->user, n_codes - 1);
    return n_users < 2 || !o->in || strcmp(o->in, "-") != 0 ||
           bl_fail(error, "--users needs a file for --in, since each user reads it");
}

static bool open_payloads(sender *s, bl_file_set *files, bl_error *error)
{
    const int n_users = s->options->multiuser.n_users,
              max_bytes = (int)bl_tx_max_packet_bytes(s->tx);
    if (s->options->packet_bytes > max_bytes)
        return bl_fail(error, "--packet-size: the %s profile carries at most %d bytes",
                       bl_profile_name(&s->profile), max_bytes);
    s->payloads = BL_NEW(&s->arena, payload, BL_MAX(n_users, 1));
    while (s->n_payloads < BL_MAX(n_users, 1)) {
        cli_options own = *s->options;
        if (n_users) {
            own.user = s->n_payloads;
            own.in = own.in ? cli_user_path(&s->arena, own.in, own.user) : NULL;
        }
        if (!bl_arena_check(&s->arena, error))
            return false;
        payload *p = &s->payloads[s->n_payloads++];
        if (!payload_open(p, &own, &s->profile, files, error))
            return false;
        p->packets.packet_bytes = BL_MIN(p->packets.packet_bytes, (size_t)max_bytes);
    }
    return true;
}

static bool set_up(sender *s, bl_error *error)
{
    const cli_options *o = s->options;
    bl_file_set files = {0};
    if (!cli_load_profile(o, &s->profile, &files, error) || !check_users(s, error) ||
        !(s->tx = bl_tx_create(&s->profile, error)) || !open_payloads(s, &files, error))
        return false;
    if (s->profile.waveform == BL_WAVEFORM_WIFI && (o->user >= 0 || o->n_copies > 1))
        return bl_fail(error,
                       "wifi frames carry no user or sequence number for --user or --repeat");
    cli_options own = *o;
    if (!aiming_open(&s->aiming, o, &s->profile, &own.radio.n_channels, &files, error) ||
        !(s->radio = cli_open_radio(&own, &s->profile, true, &files, error)) ||
        !aiming_attach(&s->aiming, s->tx, s->radio, error))
        return false;
    const bl_mcs asked = s->payloads->packets.packet.mcs, mcs = bl_tx_actual_mcs(s->tx, asked);
    if (mcs != asked && o->mcs)
        cli_warn("this scheme carries real symbols only, so %s goes out as %s", bl_mcs_name(asked),
                 bl_mcs_name(mcs));
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    if (!bl_tx_set_edge(s->tx, o->edge_samples < 0 && !info->timed ? 0 : o->edge_samples, error))
        return bl_fail_in(error, "--edge");
    s->out_of_band_db = bl_tx_out_of_band_db(s->tx);
    if (info->n_channels != 1 && !s->profile.scheme)
        return bl_fail(error, "the %s profile transmits on one channel, unless it has a --scheme",
                       bl_profile_name(&s->profile));
    return cli_open_output(&s->events, o->events, &files, error) &&
           bl_file_set_check(&files, error);
}

/* Takes the next packet of each user that has one. */
static bool next_packets(sender *s, bl_packet *packets, int *n_packets, bl_error *error)
{
    *n_packets = 0;
    for (payload *p = s->payloads; p < s->payloads + s->n_payloads; p++) {
        const bl_packet *packet = NULL;
        if (!payload_next(p, &packet, error))
            return false;
        if (packet)
            packets[(*n_packets)++] = *packet;
    }
    return true;
}

static void report_packet(sender *s, const bl_packet *packet, size_t n_samples)
{
    s->n_frames++;
    s->n_bytes += packet->n_bytes;
    if (!s->events.file)
        return;
    json_t *fields = json_pack(
        "{s:I, s:I, s:I, s:s, s:I}", "sample",
        device_samples(s->radio, bl_radio_get_info(s->radio)->n_written - n_samples), "samples",
        device_samples(s->radio, n_samples), "bytes", (json_int_t)packet->n_bytes, "mcs",
        bl_mcs_name(bl_tx_actual_mcs(s->tx, packet->mcs)), "seq", (json_int_t)packet->sequence);
    if (s->options->multiuser.n_users)
        json_object_set_new(fields, "user", json_integer(packet->user));
    if (s->profile.scheme && bl_profile_n_codes(&s->profile))
        json_object_set_new(fields, "code", json_integer(bl_tx_code_of(s->tx, packet->user)));
    bl_event_write(&s->events, "sent", fields);
}

static void announce(sender *s)
{
    report_start(s->options, s->radio, &s->events, "tx",
                 json_pack("{s:s}", "profile", bl_profile_name(&s->profile)));
}

/* Silence carries the last frame through a piped receiver, and keeps the virtual air's time going.
 */
static bool send_silence(sender *s, bl_error *error)
{
    enum { FLUSH_SAMPLES = 1 << 16 };
    static bl_cf32 zeros[1 << 16];
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    if (!info->timed && s->n_flushed == s->n_frames)
        return true;
    for (int a = 0; a < BL_MAX_ANTENNAS; a++)
        antennas[a] = zeros;
    /* Less than the wait for a datagram, so that no queue builds up before a real clock. */
    const size_t n_idle = (size_t)BL_CLAMP(1.5e-3 * info->signal_rate_hz, 1, BL_COUNT(zeros));
    const bool ok = info->timed ? bl_radio_write(s->radio, antennas, n_idle, error)
                                : bl_radio_write(s->radio, NULL, FLUSH_SAMPLES, error);
    s->n_flushed = s->n_frames;
    s->n_samples = info->n_written;
    return ok;
}

static bool send_packets(sender *s, const bl_packet *packets, int n_packets, bl_error *error)
{
    enum { GAP_STEP = 1 << 20 };
    size_t n_samples = 0;
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    if (!aiming_update(&s->aiming, error))
        return false;
    if (!bl_tx_array_frames(s->tx, packets, n_packets, antennas, &n_samples, error))
        return packets->n_bytes ? false
                                : bl_fail_in(error, "%s is empty", s->payloads->packets.path);
    if (!s->n_frames && !s->payloads->datagrams.name)
        announce(s);
    if (!bl_radio_write(s->radio, antennas, n_samples, error))
        return false;
    report_radio_events(s->options, s->radio, &s->events);
    for (int i = 0; i < n_packets; i++)
        report_packet(s, &packets[i], n_samples);
    s->n_samples += n_samples;
    for (uint64_t left = s->options->gap_samples; left && !cli_interrupted();) {
        const size_t n = BL_MIN(left, GAP_STEP);
        if (!bl_radio_write(s->radio, NULL, n, error))
            return false;
        s->n_samples += n;
        left -= n;
    }
    return true;
}

static bool send_all(sender *s, bl_error *error)
{
    const double limit_samples =
        s->options->duration_s * bl_radio_get_info(s->radio)->signal_rate_hz;
    bl_packet packets[UINT8_MAX + 1];
    int n_packets = 0;
    bool ok = true;
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const bool real_time = info->timed && bl_thread_go_real_time();
    if (s->payloads->datagrams.name)
        announce(s);
    while (ok && !info->ended && !(limit_samples > 0 && (double)s->n_samples >= limit_samples) &&
           (ok = next_packets(s, packets, &n_packets, error)) && (n_packets || s->payloads->idle))
        ok = n_packets ? send_packets(s, packets, n_packets, error) : send_silence(s, error);
    /* An interruption also breaks a write to a full pipe, or a wait for the radio. */
    ok = (ok && bl_radio_drain(s->radio, error)) || cli_interrupted();
    json_t *fields = json_pack(
        "{s:I, s:I, s:I, s:o, s:b}", "frames_sent", (json_int_t)s->n_frames, "bytes",
        (json_int_t)s->n_bytes, "samples", device_samples(s->radio, s->n_samples), "out_of_band_db",
        bl_json_number(s->out_of_band_db, 1), "interrupted", cli_interrupted());
    datagrams_summarise(&s->payloads->datagrams, fields);
    report_end(s->options, s->radio, &s->events, real_time, fields);
    bl_event_write(s->events.started ? &s->events : &(bl_output){0}, "summary", fields);
    if (ok && (info->timed || s->options->edge_samples >= 0) && isfinite(s->out_of_band_db))
        cli_note(s->options, "Out-of-band level: %.1f dB.", s->out_of_band_db);
    if (ok)
        cli_note(s->options, "%sSent %ju frames, %ju bytes, %jd samples.",
                 cli_interrupted() ? "Interrupted. " : "", (uintmax_t)s->n_frames,
                 (uintmax_t)s->n_bytes, (intmax_t)device_samples(s->radio, s->n_samples));
    return ok;
}

static int run(const cli_options *options, bl_error *error)
{
    sender s = {.options = options};
    bool ok = set_up(&s, error) && send_all(&s, error);
    ok = (bl_radio_close(s.radio, ok ? error : NULL) || cli_interrupted()) && ok;
    ok = bl_output_close(&s.events, ok ? error : NULL) && ok;
    aiming_close(&s.aiming);
    bl_tx_destroy(s.tx);
    for (int i = 0; i < s.n_payloads; i++)
        payload_close(&s.payloads[i]);
    bl_arena_free(&s.arena);
    return ok ? EXIT_DONE : EXIT_ERROR;
}

const cli_command cli_tx = {
    .name = "tx",
    .operands = "[PATH] ",
    .summary = "Send a file, datagrams or a test pattern",
    .options = CLI_RADIO_OPTIONS CLI_TX_OPTIONS
    "format signal-rate conjugate duration profile set user users in udp tun "
    "scheme array steer calibration feedback common-selection "
    "packets packet-size mcs gap edge repeat events seed quiet",
    .max_operands = 1,
    .run = run,
};
