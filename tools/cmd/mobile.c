#include "live/station.h"

#include "cell/mobile.h"
#include "core/numeric.h"
#include "core/random.h"

#include <string.h>

enum { BLOCK_SAMPLES = 4096, LINGER_FRAMES = 20 };

typedef struct {
    station station; /* first, for the callbacks */
    bl_mobile *mobile;
    bl_rx_config rx_config;
    bl_rx *rx;
    int user;
    double joined_at; /* the first time; NaN before */
    bool found, refused, ok;
    uint64_t n_sent, n_rangings;
    int n_frames_done;
    uint64_t next_frame_at; /* bursts before this sample are of a frame that has been counted */
    uint64_t n_beams, n_compared;
    double beam_sum_db, broadcast_sum_db; /* of the SINRs, in frames that gave both */
    bl_mobile_burst unsent;               /* what the radio has not been given yet */
    bl_error error;
} handset;

static void on_event(void *context, bl_mobile_event event)
{
    static const char *const names[] = {"found", "joined", "refused", "dropped", "lost", "foreign"};
    static const char *const texts[] = {"found the base",
                                        "joined",
                                        "refused: the cell is full; will ask again",
                                        "the base took our block back",
                                        "lost the downlink, and fell silent",
                                        ("a base is there, but with another frame_symbols, "
                                         "user_subchannels, duplex, uplink_offset or uplink")};
    handset *h = context;
    station *s = &h->station;
    h->found |= event == BL_MOBILE_FOUND;
    h->refused |= event == BL_MOBILE_REFUSED;
    if (event == BL_MOBILE_JOINED && isnan(h->joined_at))
        h->joined_at = (double)s->n_samples;
    if (s->traffic.n_peers)
        s->traffic.peers->present = true;
    cli_note(event == BL_MOBILE_FOREIGN ? &(cli_options){0} : s->options, "%.2f s: %s.",
             (double)s->n_samples / s->layout.rate_hz, texts[event]);
    bl_event_write(&s->events, names[event],
                   json_pack("{s:o}", "time_s", station_time(s, (double)s->n_samples)));
}

static void on_beam(void *context, const bl_mobile_beam *beam)
{
    handset *h = context;
    station *s = &h->station;
    h->n_beams++;
    if (isfinite(beam->sinr_db - beam->broadcast_sinr_db)) {
        h->n_compared++;
        h->beam_sum_db += beam->sinr_db;
        h->broadcast_sum_db += beam->broadcast_sinr_db;
    }
    if (!s->events.file)
        return;
    json_t *fields =
        json_pack("{s:I, s:o, s:i, s:i, s:o, s:o}", "frame", (json_int_t)beam->frame, "time_s",
                  station_time(s, (double)beam->sample), "subarray", beam->subarray, "bytes",
                  beam->n_bytes, "sinr_db", bl_json_number(beam->sinr_db, 2), "broadcast_sinr_db",
                  bl_json_number(beam->broadcast_sinr_db, 2));
    if (beam->best_subarray >= 0)
        json_object_set_new(fields, "best_subarray", json_integer(beam->best_subarray));
    bl_event_write(&s->events, "downlink", fields);
}

static void summarise_beams(const handset *h, json_t *fields)
{
    if (!h->n_compared)
        return;
    const double sinr_db = h->beam_sum_db / (double)h->n_compared;
    const double gain_db = sinr_db - h->broadcast_sum_db / (double)h->n_compared;
    cli_note(h->station.options,
             "%ju beams at an SINR of %.1f dB, which is %+.1f dB on one antenna's.",
             (uintmax_t)h->n_beams, sinr_db, gain_db);
    json_object_update_new(fields, json_pack("{s:I, s:o, s:o}", "beams", (json_int_t)h->n_beams,
                                             "beam_sinr_db", bl_json_number(sinr_db, 2),
                                             "beam_gain_db", bl_json_number(gain_db, 2)));
}

/* Done when all that was asked for is; a little later, so that the base hears the last receipt. */
static bool is_done(const handset *h)
{
    const cli_options *o = h->station.options;
    const traffic_peer *peer = h->station.traffic.peers;
    return (o->in || o->out) && !o->tun && !o->duration_s && (!o->in || peer->sending == SENT) &&
           (!o->out || peer->received);
}

/*
 * A USRP queues a whole burst. The air makes its sender wait, and the downlink would overflow
 * during an mc-cdma frame. So there it goes in pieces, which join exactly unless the radio
 * resamples them.
 */
static bool send_due(handset *h)
{
    station *s = &h->station;
    bl_mobile_burst *b = &h->unsent;
    const char *address = s->options->address;
    const bool in_pieces = b->code >= 0 && address && !strncmp(address, "air:", 4) &&
                           s->info->rate_hz == s->info->signal_rate_hz;
    const uint64_t horizon =
        s->n_samples + (uint64_t)(s->layout.grant_delay + 1) * s->layout.n_frame;
    const size_t n =
        in_pieces ? BL_MIN(b->n_samples, horizon - BL_MIN(b->at_sample, horizon)) : b->n_samples;
    const uint64_t n_skipped = s->n_skipped;
    if (!n)
        return true;
    h->ok = station_send(s, &b->samples, 1, n, b->at_sample, &h->error);
    const bool sent = h->ok && s->n_skipped == n_skipped;
    b->samples += n;
    b->at_sample += n;
    b->n_samples = sent ? b->n_samples - n : 0;
    return sent;
}

static void on_frame(void *context, const bl_frame *frame)
{
    handset *h = context;
    station *s = &h->station;
    bl_radio_note_frame(s->radio, frame->sample, frame->n_samples);
    h->ok = h->ok && traffic_pump(&s->traffic, &h->error);
    const bl_mobile_burst *burst = h->ok ? bl_mobile_receive(h->mobile, frame) : NULL;
    if (frame->sample >= h->next_frame_at) {
        h->next_frame_at = frame->sample + s->layout.n_frame - s->layout.n_symbol;
        h->n_frames_done = is_done(h) ? h->n_frames_done + 1 : 0;
    }
    if (!burst)
        return;
    h->unsent = *burst;
    if (!send_due(h))
        return;
    *(burst->has_packet ? &h->n_sent : &h->n_rangings) += 1;
    if (!s->events.file)
        return;
    json_t *fields = json_pack("{s:I, s:o, s:o}", "frame", (json_int_t)burst->frame, "time_s",
                               station_time(s, burst->packet_at), "shift_hz",
                               bl_json_number(burst->shift_hz, 3));
    if (burst->code >= 0)
        json_object_set_new(fields, "code", json_integer(burst->code));
    bl_event_write(&s->events, burst->has_packet ? "uplink" : "ranging", fields);
}

static bool set_up(handset *h, const cli_options *o, bl_error *error)
{
    station *s = &h->station;
    if (!station_open(s, o, false, cli_calibration(o), error))
        return false;
    h->user =
        o->user >= 0 ? o->user : 256 + (int)(bl_random_stream(s->seed, 1).state % (65536 - 256));
    const bl_mobile_config config = {.user = (uint16_t)h->user,
                                     .seed = s->seed,
                                     .downlink_hz = s->info->freq_hz,
                                     .radio_delay_samples = s->radio_delay_samples,
                                     .stream_user = traffic_stream_user(&s->traffic),
                                     .on_event = on_event,
                                     .on_beam = on_beam};
    /* Two crystals of 25 ppm each, as far as the band allows. */
    const double spacing_hz = s->layout.rate_hz / s->layout.grid->n_fft;
    const double range =
        BL_CLAMP(50e-6 * s->info->freq_hz / spacing_hz, 4, s->layout.grid->max_cfo_subcarriers);
    h->rx_config = (bl_rx_config){.profile = s->layout.profile,
                                  .n_antennas = s->info->n_channels,
                                  .rate_hz = s->layout.rate_hz,
                                  .combiner = o->combiner,
                                  .cfo_range_subcarriers =
                                      o->cfo_range_subcarriers ? o->cfo_range_subcarriers : range,
                                  .user = -1,
                                  .n_threads = 1,
                                  .on_frame = on_frame,
                                  .context = h};
    return (h->mobile = bl_mobile_create(&s->layout, &config, error)) &&
           (h->rx = bl_rx_create(&h->rx_config, error));
}

static bool listen_and_answer(handset *h, bl_error *error)
{
    station *s = &h->station;
    bl_radio_block block = {0};
    h->ok = true;
    while (h->ok && !block.ended && h->n_frames_done < LINGER_FRAMES && !cli_interrupted()) {
        if (!bl_rx_pull(h->rx, s->radio, BLOCK_SAMPLES, &block, error))
            return false;
        station_count(s, &block);
        bl_mobile_tick(h->mobile, s->n_samples);
        if (h->ok)
            send_due(h);
    }
    return h->ok || bl_fail(error, "%s", h->error.message);
}

static bool summarise(handset *h)
{
    station *s = &h->station;
    bl_rx_stats stats;
    h->ok = false; /* nothing more is sent */
    bl_rx_finish(h->rx, &stats);
    const bool joined = !isnan(h->joined_at);
    cli_note(s->options, "User %d: %ju downlink frames good, %ju bad; %ju packets sent.", h->user,
             (uintmax_t)stats.n_frames_ok, (uintmax_t)(stats.n_frames_bad - stats.n_frames_cut_off),
             (uintmax_t)h->n_sent);
    bl_finding findings[BL_MAX_FINDINGS];
    for (int i = 0, n = h->found || cli_interrupted()
                            ? 0
                            : bl_diagnose(&h->rx_config, &stats, s->radio, findings);
         i < n; i++)
        cli_warn("%s", findings[i].message);
    if (h->found && !joined && !cli_interrupted())
        cli_warn("never joined: %s",
                 h->refused ? "the cell is full"
                 : h->n_sent
                     ? "the base answered, but took none of our packets. Are we too weak, too "
                       "fast, or is our --user taken?"
                     : "the base never answered. Raise --tx-gain, or give "
                       "--calibration if the radio's delay is long. Or we are beyond its reach");
    bool complete = traffic_report(&s->traffic);
    if (s->options->out && !s->traffic.peers->out.started) {
        cli_warn("no file came from the base");
        complete = false;
    }
    json_t *fields =
        json_pack("{s:i, s:o, s:I, s:I, s:I, s:I}", "user", h->user, "joined_s",
                  station_time(s, h->joined_at), "sent", (json_int_t)h->n_sent, "rangings",
                  (json_int_t)h->n_rangings, "downlink_ok", (json_int_t)stats.n_frames_ok,
                  "downlink_bad", (json_int_t)(stats.n_frames_bad - stats.n_frames_cut_off));
    summarise_beams(h, fields);
    station_end(s, fields);
    return joined && (complete || !s->options->require_complete);
}

static int run(const cli_options *options, bl_error *error)
{
    handset h = {.joined_at = NAN};
    bool ok = set_up(&h, options, error), passed = false;
    if (ok) {
        station_start(&h.station, "mobile", json_pack("{s:i}", "user", h.user));
        ok = listen_and_answer(&h, error) || cli_interrupted();
        passed = summarise(&h);
    }
    bl_rx_destroy(h.rx);
    bl_mobile_destroy(h.mobile);
    return !station_close(&h.station, ok, error) ? EXIT_ERROR : passed ? EXIT_DONE : EXIT_NO_RESULT;
}

const cli_command cli_mobile = {
    .name = "mobile",
    .operands = "",
    .summary = "Join a cell, on a USRP or the virtual air",
    .options = STATION_OPTIONS "user combiner cfo-range",
    .run = run,
};
