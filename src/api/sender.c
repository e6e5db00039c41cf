/* What bl_tx_open makes: packets from a payload, as frames, to a radio. */
#include "api/sender.h"

#include "api/counters.h"
#include "api/radio_report.h"
#include "core/numeric.h"
#include "radio/driver.h"

#include <string.h>
#include <sys/stat.h>

static bool is_stopped(const bl_sender *s)
{
    return atomic_load(&s->stop) || bl_interrupted(s->options);
}

/* Stops short when no more are at hand. */
static bool next_subframes(bl_sender *s, bl_packet *packets, int *n_packets, bl_error *error)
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
static bool next_packets(bl_sender *s, bl_packet *packets, int *n_packets, bl_error *error)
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

static void report_packet(bl_sender *s, const bl_packet *packet, size_t n_samples)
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

static void announce(bl_sender *s)
{
    bl_report_start(s->options, s->radio, &s->events, "tx",
                    json_pack("{s:s}", "profile", bl_profile_name(&s->profile)));
}

/* Silence carries the last frame through a piped receiver, and keeps the virtual air's time going.
 */
static bool send_silence(bl_sender *s, bl_error *error)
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

static bool send_packets(bl_sender *s, const bl_packet *packets, int n_packets, bl_error *error)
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

static json_t *totals(const bl_sender *s)
{
    return json_pack("{s:I, s:I, s:I, s:o, s:b}", "frames_sent", (json_int_t)s->n_frames, "bytes",
                     (json_int_t)s->n_bytes, "samples", bl_device_samples(s->radio, s->n_samples),
                     "out_of_band_db", bl_json_number(s->out_of_band_db, 1), "interrupted",
                     is_stopped(s));
}

/* Whether each file went out to its end; null if there is none. */
static json_t *judge_files(const bl_sender *s, bool ok)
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
static bool conclude(bl_sender *s, bool ok, bl_error *error)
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

static bool is_over(const bl_sender *s)
{
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    const double limit_samples = s->options->duration_s * info->signal_rate_hz;
    return info->ended || atomic_load(&s->stop) ||
           (limit_samples > 0 && (double)s->n_samples >= limit_samples);
}

static bl_sender *from_owner(bl_tx_owner *owner)
{
    return owner ? (bl_sender *)((char *)owner - offsetof(bl_sender, owner)) : NULL;
}

static bl_sender *with_radio(const bl_tx *tx, bl_error *error)
{
    bl_sender *s = from_owner(bl_tx_get_owner(tx));
    if (s && s->radio)
        return s;
    bl_error_raise(BL_ERROR_STATE, error,
                   "that needs a transmitter from bl_tx_open, with a {{radio}}");
    return NULL;
}

/* Whether the next packet is always at hand. */
static bool has_supply(const bl_sender *s)
{
    struct stat status;
    const bl_packetizer *p = &s->payloads->packets;
    return !s->payloads->datagrams.name &&
           (!p->path || (fstat(fileno(p->source.file), &status) == 0 && S_ISREG(status.st_mode)));
}

bool bl_tx_run(bl_tx *tx, bl_error *error)
{
    bl_sender *s = BL_GIVEN(error, tx) ? with_radio(tx, error) : NULL;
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
    bl_sender *s = BL_GIVEN(error, tx && (data || !n_bytes)) ? with_radio(tx, error) : NULL;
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
    bl_sender *s = tx ? from_owner(bl_tx_get_owner(tx)) : NULL;
    if (s)
        atomic_store(&s->stop, true);
}

bool bl_tx_counter(const bl_tx *tx, const char *name, double *value)
{
    const bl_sender *s = BL_GIVEN(NULL, tx && name && value) ? with_radio(tx, NULL) : NULL;
    if (!s)
        return false;
    json_t *fields = s->summary ? json_incref(s->summary) : totals(s);
    const bool found = bl_counter_find(fields, name, value);
    json_decref(fields);
    return found;
}

/* Each step runs even after a failure, and the first failure is the one told. */
static bool release(bl_sender *s, bl_error *error)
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
    bl_sender *s = BL_GIVEN(error, options) ? bl_arena_object(sizeof *s, error) : NULL;
    if (!s)
        return NULL;
    bl_options *own = BL_NEW(&s->arena, bl_options, 1);
    if (own)
        bl_options_copy(own, options, &s->arena);
    s->options = own ? own : options;
    s->owner.destroy = destroy;
    if (bl_arena_check(&s->arena, error) && bl_sender_set_up(s, error)) {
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
    bl_sender *s = tx ? from_owner(bl_tx_get_owner(tx)) : NULL;
    if (!s)
        bl_tx_destroy(tx);
    return !s || release(s, error);
}
