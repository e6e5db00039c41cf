/* What bl_tx_open makes: packets from a payload, as frames, to a radio. */
#include "api/aiming.h"
#include "api/counters.h"
#include "api/file_list.h"
#include "api/payload.h"
#include "api/radio_report.h"
#include "api/tx_mode.h"

#include "core/numeric.h"

#include "modem/tx_owner.h"
#include "radio/driver.h"

#include <stdatomic.h>
#include <string.h>
#include <sys/stat.h>

static const char keys_without_radio[] =
    "profile set user users scheme array steer code streams short-guard stbc edge quiet";

typedef struct {
    bl_arena arena;
    bl_tx_owner owner;
    const bl_options *options;
    bl_profile profile;
    bl_payload *payloads; /* one for each user */
    int n_payloads;
    uint8_t *subframes; /* the data of an aggregate's packets */
    bl_tx *tx;
    int n_antennas; /* that the mode needs */
    bl_aiming aiming;
    bl_radio *radio;
    bl_output events;
    double out_of_band_db;
    uint64_t n_frames, n_bytes, n_samples;
    uint64_t n_flushed; /* the frames that silence has followed */
    bool sent_last;
    bool joins_frames; /* into one burst, which keeps ahead of a running clock */
    atomic_bool stop;
    json_t *summary; /* once it has ended */
} sender;

static bool is_stopped(const sender *s)
{
    return atomic_load(&s->stop) || bl_interrupted(s->options);
}

static bool check_users(const sender *s, bl_error *error)
{
    const bl_options *o = s->options;
    const int n_users = o->multiuser.n_users, n_codes = bl_profile_n_codes(&s->profile);
    if (n_users && !n_codes)
        return bl_fail(error, "{{users}} needs a CDMA profile, such as mc-cdma");
    if (n_users && o->user >= 0)
        return bl_fail(error, "give either {{user K}}, or {{users N}} for users 0 to N-1");
    if (n_users > n_codes)
        return bl_fail(error, "the load is too high: the profile has codes for %d users, not %d",
                       n_codes, n_users);
    if (n_codes && o->user >= n_codes)
        return bl_fail(error, "there is no user %d: the profile has codes for users 0 to %d",
                       o->user, n_codes - 1);
    return n_users < 2 || !o->in || strcmp(o->in, "-") != 0 ||
           bl_fail(error, "{{users}} needs a file for {{in}}, since each user reads it");
}

static bool set_mode(sender *s, bl_error *error)
{
    bl_mode mode;
    s->n_antennas = 1;
    if (!bl_options_read_mode(s->options, &s->profile, &(bl_mcs){0}, &mode, error))
        return false;
    if (!mode.code && mode.n_streams <= 1 && !mode.ht)
        return true;
    if (mode.n_streams > 1 && s->profile.scheme)
        return bl_fail(error, "give either {{streams}} or {{scheme}}: each has its own use for the "
                              "antennas");
    if (mode.n_streams > 1 && s->profile.dense_pilots)
        return bl_fail(
            error,
            "{{streams}}: dense pilots, as in ofdm-fast, carry one stream. Use {{profile ofdm}}");
    s->n_antennas = bl_tx_set_mode(s->tx, &mode, error);
    return s->n_antennas || bl_fail_in(error, mode.stbc            ? "{{stbc}}"
                                              : mode.n_streams > 1 ? "{{streams}}"
                                                                   : "{{code}}");
}

/* *n_channels is what the user asked for, or 0. */
static bool claim_channels(const sender *s, int *n_channels, bl_error *error)
{
    if (s->n_antennas == 1)
        return true;
    if (*n_channels && *n_channels != s->n_antennas)
        return bl_fail(error, "these {{streams}} need %d channels, but {{channels}} is %d",
                       s->n_antennas, *n_channels);
    *n_channels = s->n_antennas;
    return true;
}

static bool open_payloads(sender *s, bl_error *error)
{
    const int n_users = s->options->multiuser.n_users,
              max_bytes = (int)bl_tx_max_packet_bytes(s->tx);
    if (s->options->packet_bytes > max_bytes)
        return bl_fail(error, "{{packet-size}}: the %s profile carries at most %d bytes",
                       bl_profile_name(&s->profile), max_bytes);
    s->payloads = BL_NEW(&s->arena, bl_payload, BL_MAX(n_users, 1));
    while (s->n_payloads < BL_MAX(n_users, 1)) {
        bl_options own = *s->options;
        if (n_users) {
            own.user = s->n_payloads;
            own.in = own.in ? bl_user_path(&s->arena, own.in, own.user) : NULL;
        }
        if (!bl_arena_check(&s->arena, error))
            return false;
        bl_payload *p = &s->payloads[s->n_payloads++];
        if (!bl_payload_open(p, &own, &s->profile, error))
            return false;
        p->packets.packet_bytes = BL_MIN(p->packets.packet_bytes, (size_t)max_bytes);
    }
    return true;
}

/* Makes a frame of the most that the options allow, so that none fails in the middle of a run. */
static bool try_longest_frame(sender *s, bl_error *error)
{
    const bl_packetizer *p = &s->payloads->packets;
    const int n_packets = BL_MAX(s->options->n_aggregate_packets, 1);
    s->subframes = BL_NEW(&s->arena, uint8_t, n_packets * p->packet_bytes);
    if (!bl_arena_check(&s->arena, error))
        return false;
    bl_packet packets[BL_MAX_AGGREGATE_PACKETS];
    for (int i = 0; i < n_packets; i++)
        packets[i] =
            (bl_packet){.data = s->subframes, .n_bytes = p->packet_bytes, .mcs = p->packet.mcs};
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    return bl_tx_array_frames(s->tx, packets, n_packets, antennas, &(size_t){0}, error) ||
           (n_packets > 1 &&
            bl_fail_in(error, "{{aggregate}} with a {{packet-size}} of %zu", p->packet_bytes));
}

static bool set_up_without_radio(sender *s, bl_file_set *files, bl_error *error)
{
    const bl_options *o = s->options;
    int n_channels = 0;
    return bl_aiming_open(&s->aiming, o, &s->profile, &n_channels, files, error) &&
           bl_aiming_attach(&s->aiming, s->tx, NULL, error) &&
           (o->edge_samples < 0 || bl_tx_set_edge(s->tx, o->edge_samples, error) ||
            bl_fail_in(error, "{{edge}}"));
}

static bool set_up(sender *s, bl_error *error)
{
    const bl_options *o = s->options;
    const bool has_radio = bl_options_have_radio(o);
    bl_file_set files = {0};
    if (!bl_options_check_keys(o, has_radio ? BL_TX_KEYS : keys_without_radio,
                               has_radio ? "a transmitter" : "a transmitter without a radio",
                               error) ||
        !bl_options_load_profile(o, &s->profile, &files, error) || !check_users(s, error) ||
        !(s->tx = bl_tx_create(&s->profile, error)) || !set_mode(s, error))
        return false;
    if (!has_radio)
        return set_up_without_radio(s, &files, error);
    if (!open_payloads(s, error))
        return false;
    if (s->profile.waveform == BL_WAVEFORM_WIFI && (o->user >= 0 || o->n_copies > 1))
        return bl_fail(error,
                       "wifi frames carry no user or sequence number for {{user}} or {{repeat}}");
    bl_options own = *o;
    if (!claim_channels(s, &own.radio.n_channels, error) ||
        !bl_aiming_open(&s->aiming, o, &s->profile, &own.radio.n_channels, &files, error) ||
        !(s->radio = bl_options_open_radio(&own, &s->profile, true, &files, error)) ||
        !bl_aiming_attach(&s->aiming, s->tx, s->radio, error))
        return false;
    const bl_mcs asked = s->payloads->packets.packet.mcs, mcs = bl_tx_actual_mcs(s->tx, asked);
    if (mcs != asked && o->mcs)
        bl_warn(o, "this scheme carries real symbols only, so %s goes out as %s",
                bl_mcs_name(asked), bl_mcs_name(mcs));
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    if (!bl_tx_set_edge(s->tx, o->edge_samples < 0 && !info->timed ? 0 : o->edge_samples, error))
        return bl_fail_in(error, "{{edge}}");
    if ((o->n_aggregate_packets || o->mode.short_guard) && !try_longest_frame(s, error))
        return false;
    s->out_of_band_db = bl_tx_out_of_band_db(s->tx);
    if (info->n_channels != s->n_antennas && !s->profile.scheme)
        return bl_fail(
            error,
            "the %s profile transmits on one channel, unless it has a {{scheme}} or {{streams}}",
            bl_profile_name(&s->profile));
    return bl_output_open(&s->events, o->events, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &files, error);
}

/* Stops short when no more are at hand. */
static bool next_subframes(sender *s, bl_packet *packets, int *n_packets, bl_error *error)
{
    for (uint8_t *data = s->subframes; *n_packets < s->options->n_aggregate_packets;) {
        const bl_packet *packet = NULL;
        if (!bl_payload_next(s->payloads, &packet, error))
            return false;
        if (!packet)
            break;
        packets[*n_packets] = *packet;
        packets[(*n_packets)++].data = memcpy(data, packet->data, packet->n_bytes);
        data += packet->n_bytes;
    }
    return true;
}

/* Takes the next packet of each user that has one, or those of an aggregate. */
static bool next_packets(sender *s, bl_packet *packets, int *n_packets, bl_error *error)
{
    *n_packets = 0;
    if (s->options->n_aggregate_packets)
        return next_subframes(s, packets, n_packets, error);
    for (bl_payload *p = s->payloads; p < s->payloads + s->n_payloads; p++) {
        const bl_packet *packet = NULL;
        if (!bl_payload_next(p, &packet, error))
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
        bl_device_samples(s->radio, bl_radio_get_info(s->radio)->n_written - n_samples), "samples",
        bl_device_samples(s->radio, n_samples), "bytes", (json_int_t)packet->n_bytes, "mcs",
        bl_mcs_name(bl_tx_actual_mcs(s->tx, packet->mcs)), "seq", (json_int_t)packet->sequence);
    if (s->options->multiuser.n_users)
        json_object_set_new(fields, "user", json_integer(packet->user));
    if (s->profile.scheme && bl_profile_n_codes(&s->profile))
        json_object_set_new(fields, "code", json_integer(bl_tx_code_of(s->tx, packet->user)));
    bl_event_write(&s->events, "sent", fields);
}

static void announce(sender *s)
{
    bl_report_start(s->options, s->radio, &s->events, "tx",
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
    if (!bl_aiming_update(&s->aiming, error))
        return false;
    if (!bl_tx_array_frames(s->tx, packets, n_packets, antennas, &n_samples, error))
        return packets->n_bytes || !s->payloads->packets.path
                   ? false
                   : bl_fail_in(error, "%s is empty", s->payloads->packets.path);
    if (!s->n_frames && !s->payloads->datagrams.name)
        announce(s);
    if (!(s->joins_frames ? bl_radio_write_on : bl_radio_write)(s->radio, antennas, n_samples,
                                                                error))
        return false;
    bl_report_radio_events(s->options, s->radio, &s->events);
    for (int i = 0; i < n_packets; i++)
        report_packet(s, &packets[i], n_samples);
    s->n_samples += n_samples;
    for (uint64_t left = s->options->gap_samples; left && !is_stopped(s);) {
        const size_t n = BL_MIN(left, GAP_STEP);
        if (!bl_radio_write(s->radio, NULL, n, error))
            return false;
        s->n_samples += n;
        left -= n;
    }
    return true;
}

static json_t *totals(const sender *s)
{
    return json_pack("{s:I, s:I, s:I, s:o, s:b}", "frames_sent", (json_int_t)s->n_frames, "bytes",
                     (json_int_t)s->n_bytes, "samples", bl_device_samples(s->radio, s->n_samples),
                     "out_of_band_db", bl_json_number(s->out_of_band_db, 1), "interrupted",
                     is_stopped(s));
}

/* Whether each file went out to its end; null if there is none. */
static json_t *judge_files(const sender *s, bool ok)
{
    bool complete = ok;
    for (const bl_payload *p = s->payloads; p < s->payloads + s->n_payloads; p++) {
        const bl_packetizer *sent = &p->packets;
        if (!sent->path)
            return json_null();
        complete &= sent->gave_all;
        if (ok && !sent->gave_all)
            bl_warn(s->options, "incomplete: the run ended after %ju bytes of %s, before its end",
                    (uintmax_t)(sent->n_given * sent->packet_bytes), sent->path);
        if (sent->source.has_grown)
            bl_warn(s->options, "%s has grown: only the %ju bytes that it had at first were sent",
                    sent->path, (uintmax_t)sent->source.n_size);
    }
    return json_boolean(complete);
}

/* Waits for the radio, and gives the summary. `ok` is how the sending went. */
static bool conclude(sender *s, bool ok, bl_error *error)
{
    const bl_options *o = s->options;
    /* An interruption also breaks a write to a full pipe, or a wait for the radio. */
    ok = (ok && bl_radio_drain(s->radio, error)) || bl_interrupted(o);
    s->summary = totals(s);
    json_object_set_new(s->summary, "complete", judge_files(s, ok));
    bl_datagrams_summarise(&s->payloads->datagrams, s->summary);
    bl_report_end(o, s->radio, &s->events, s->summary);
    bl_event_write(s->events.started ? &s->events : &(bl_output){0}, "summary",
                   json_incref(s->summary));
    if (ok && (bl_radio_get_info(s->radio)->timed || o->edge_samples >= 0) &&
        isfinite(s->out_of_band_db))
        bl_note(o, "Out-of-band level: %.1f dB.", s->out_of_band_db);
    if (ok)
        bl_note(o, "%sSent %ju frames, %ju bytes, %jd samples.",
                is_stopped(s) ? "Interrupted. " : "", (uintmax_t)s->n_frames, (uintmax_t)s->n_bytes,
                (intmax_t)bl_device_samples(s->radio, s->n_samples));
    return ok;
}

static bool is_over(const sender *s)
{
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const double limit_samples = s->options->duration_s * info->signal_rate_hz;
    return info->ended || atomic_load(&s->stop) ||
           (limit_samples > 0 && (double)s->n_samples >= limit_samples);
}

static sender *from_owner(bl_tx_owner *owner)
{
    return owner ? (sender *)((char *)owner - offsetof(sender, owner)) : NULL;
}

static sender *with_radio(const bl_tx *tx, bl_error *error)
{
    sender *s = from_owner(bl_tx_get_owner(tx));
    if (s && s->radio)
        return s;
    bl_error_raise(BL_ERROR_STATE, error,
                   "that needs a transmitter from bl_tx_open, with a {{radio}}");
    return NULL;
}

/* Whether the next packet is always at hand. */
static bool has_supply(const sender *s)
{
    struct stat status;
    const bl_packetizer *p = &s->payloads->packets;
    return !s->payloads->datagrams.name &&
           (!p->path || (fstat(fileno(p->source.file), &status) == 0 && S_ISREG(status.st_mode)));
}

bool bl_tx_run(bl_tx *tx, bl_error *error)
{
    sender *s = BL_GIVEN(error, tx) ? with_radio(tx, error) : NULL;
    if (!s)
        return false;
    if (s->summary || bl_payload_is_from_caller(s->options))
        return bl_fail_as(STATE, error,
                          "bl_tx_run runs once, and needs {{in}}, {{packets}}, {{udp}} or {{tun}}");
    bl_packet packets[UINT8_MAX + 1];
    int n_packets = 0;
    bool ok = true;
    s->joins_frames = bl_radio_get_info(s->radio)->live && has_supply(s);
    if (s->payloads->datagrams.name)
        announce(s);
    while (ok && !is_over(s) && (ok = next_packets(s, packets, &n_packets, error)) &&
           (n_packets || s->payloads->idle))
        ok = n_packets ? send_packets(s, packets, n_packets, error) : send_silence(s, error);
    return conclude(s, ok, error);
}

bool bl_tx_send(bl_tx *tx, const void *data, size_t n_bytes, bool last, bl_error *error)
{
    sender *s = BL_GIVEN(error, tx && (data || !n_bytes)) ? with_radio(tx, error) : NULL;
    if (!s)
        return false;
    bl_packetizer *numbering = &s->payloads->packets;
    if (!bl_payload_is_from_caller(s->options))
        return bl_fail_as(STATE, error, "the options name the payload: use bl_tx_run");
    if (s->sent_last || is_over(s))
        return bl_fail_as(END, error, "the transfer has ended");
    if (!n_bytes || n_bytes > numbering->packet_bytes)
        return bl_fail(error, "a packet must have 1 to %zu bytes, not %zu", numbering->packet_bytes,
                       n_bytes);
    memcpy(numbering->data, data, n_bytes);
    bl_packet packet = *bl_packetizer_wrap(numbering, n_bytes);
    s->sent_last = packet.last |= last;
    return send_packets(s, &packet, 1, error);
}

void bl_tx_stop(bl_tx *tx)
{
    sender *s = tx ? from_owner(bl_tx_get_owner(tx)) : NULL;
    if (s)
        atomic_store(&s->stop, true);
}

bool bl_tx_counter(const bl_tx *tx, const char *name, double *value)
{
    const sender *s = BL_GIVEN(NULL, tx && name && value) ? with_radio(tx, NULL) : NULL;
    if (!s)
        return false;
    json_t *fields = s->summary ? json_incref(s->summary) : totals(s);
    const bool found = bl_counter_find(fields, name, value);
    json_decref(fields);
    return found;
}

/* Each step runs even after a failure, and the first failure is the one told. */
static bool release(sender *s, bl_error *error)
{
    bl_failure first = {0};
    if (s->n_frames && !s->summary && !conclude(s, true, NULL))
        first = bl_last_failure();
    if (!bl_radio_close(s->radio, NULL) && !bl_interrupted(s->options) && !first.code)
        first = bl_last_failure();
    if (!bl_output_close(&s->events, NULL) && !first.code)
        first = bl_last_failure();
    bl_aiming_close(&s->aiming);
    if (s->tx)
        bl_tx_set_owner(s->tx, NULL);
    bl_tx_destroy(s->tx);
    for (int i = 0; i < s->n_payloads; i++)
        bl_payload_close(&s->payloads[i]);
    json_decref(s->summary);
    bl_arena_free(&s->arena);
    return !first.code || bl_fail_again(error, &first);
}

static void destroy(bl_tx_owner *owner)
{
    release(from_owner(owner), NULL);
}

bl_tx *bl_tx_open(const bl_options *options, bl_error *error)
{
    sender *s = BL_GIVEN(error, options) ? bl_arena_object(sizeof *s, error) : NULL;
    if (!s)
        return NULL;
    bl_options *own = BL_NEW(&s->arena, bl_options, 1);
    if (own)
        bl_options_copy(own, options, &s->arena);
    s->options = own ? own : options;
    s->owner.destroy = destroy;
    if (bl_arena_check(&s->arena, error) && set_up(s, error)) {
        bl_tx_set_owner(s->tx, &s->owner);
        return s->tx;
    }
    const bl_failure failure = bl_last_failure();
    release(s, NULL);
    bl_fail_again(error, &failure);
    return NULL;
}

bool bl_tx_close(bl_tx *tx, bl_error *error)
{
    sender *s = tx ? from_owner(bl_tx_get_owner(tx)) : NULL;
    if (!s)
        bl_tx_destroy(tx);
    return !s || release(s, error);
}
