#include "api/reception.h"
#include "api/radio_report.h"

#include "array/equalizer.h"
#include "coding/checksum.h"
#include "core/numeric.h"
#include "output/status.h"
#include "radio/driver.h"
#include "radio/recorder.h"
#include "radio/sigmf.h"

#include <math.h>
#include <string.h>

enum { MAX_LISTED_HOLES = 6 };
static const double harmless_wait_s = 0.2;

static void on_payload(void *context, int user, const uint8_t *data, size_t n_bytes)
{
    bl_reception *r = context;
    r->n_bytes += n_bytes;
    r->n_users += !r->gave_payload[user];
    r->gave_payload[user] = true;
    bl_output *out = bl_payload_file_of(&r->payloads, user);
    r->has_unfiled_user |= !out;
    if (!out)
        return;
    bl_output_write(out, data, n_bytes);
    if (!bl_output_flush(out, NULL))
        atomic_store(&r->stop, true);
}

static void on_missing(void *context, int user, uint64_t first, uint64_t count)
{
    bl_reception *r = context;
    bl_event_write(&r->events, "missing",
                   json_pack("{s:i, s:I, s:o}", "user", user, "first", (json_int_t)first, "count",
                             count ? json_integer((json_int_t)count) : json_null()));
    if (!count && r->datagrams.name) /* a stream of datagrams has no end to miss */
        return;
    if (r->n_holes++ >= MAX_LISTED_HOLES)
        return;
    bl_text_append(r->holes, sizeof r->holes, "%s%ju", *r->holes ? ", " : "", (uintmax_t)first);
    if (count == 0)
        bl_text_append(r->holes, sizeof r->holes, " onwards");
    else if (count > 1)
        bl_text_append(r->holes, sizeof r->holes, "-%ju", (uintmax_t)(first + count - 1));
}

static void find_dataset(bl_reception *r, const char **meta, const char **data)
{
    const char *first = bl_radio_path(r->radio, 0),
               *second = first ? bl_radio_path(r->radio, 1) : NULL;
    if (first && !second && !bl_path_names_container(first) && !bl_radio_is_converted(r->radio))
        *data = first;
    else if (second && !bl_radio_path(r->radio, 2) && bl_sigmf_paths(&r->arena, first, meta, data))
        *data = second;
}

/* They describe what `record` writes, or else what the radio reads. */
static bool open_annotations(bl_reception *r, bl_error *error)
{
    const bl_options *o = r->options;
    bl_annotations *a = &r->annotations;
    if (!o->annotate && !o->annotate_in_place)
        return true;
    if (o->annotate && o->annotate_in_place)
        return bl_fail(error, "give either {{annotate}} or {{annotate-in-place}}");
    const bl_radio_info *info = bl_radio_get_info(r->radio);
    *a = (bl_annotations){.path = o->annotate, .info = info, .profile = &r->config->profile};
    if (o->record)
        bl_recorder_paths(&r->arena, o->record, &a->source, &a->dataset);
    else
        find_dataset(r, &a->source, &a->dataset);
    const bool is_raw = a->dataset && !a->source;
    a->format_is_guess = !a->source && (info->format_assumed || (is_raw && !o->radio.format));
    a->rate_is_guess = !a->source && !info->timed && !o->radio.rate_hz &&
                       info->rate_hz == bl_radio_get_config(r->radio)->default_rate_hz;
    return bl_annotations_open(a, error) || bl_fail_in(error, "{{annotate}}");
}

bool bl_reception_open(bl_reception *r, const bl_options *options, const bl_rx_config *config,
                       bl_radio *radio, bl_error *error)
{
    r->options = options;
    r->config = config;
    r->radio = radio;
    r->transfers.on_payload = on_payload;
    r->transfers.on_missing = on_missing;
    r->transfers.context = r;
    return bl_payload_files_open(&r->payloads, &r->arena, options,
                                 bl_profile_n_codes(&config->profile) > 0, error) &&
           bl_output_open(&r->pcap_file, options->pcap, error) &&
           bl_export_open(&r->export, options->npy, config->profile.waveform, error) &&
           open_annotations(r, error) && bl_datagrams_open(&r->datagrams, options, false, error) &&
           bl_output_open(&r->events, options->events, error);
}

bool bl_reception_start(bl_reception *r, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(r->radio);
    for (int i = 0; i < r->payloads.n_outputs; i++)
        bl_output_start(&r->payloads.outputs[i]);
    bl_report_start(r->options, r->radio, &r->events, "rx",
                    json_pack("{s:s, s:s, s:s}", "profile", bl_profile_name(&r->config->profile),
                              "combiner", bl_combiner_names[r->config->combiner], "simd",
                              bl_simd_level(NULL)));
    if (r->observer.begin)
        r->observer.begin(r->observer.context, &r->events);
    const double shift_hz = bl_radio_get_config(r->radio)->shift_hz;
    return bl_pcap_start(&r->pcap, &r->pcap_file, r->config->profile.waveform, info->rate_hz,
                         info->freq_hz ? info->freq_hz + shift_hz : 0, error);
}

static uint64_t count_bit_errors(const bl_packet *packet)
{
    uint8_t expected[BL_MAX_PACKET_BYTES];
    bl_test_pattern(packet->sequence, expected, packet->n_bytes);
    return bl_count_bit_errors(expected, packet->data, packet->n_bytes);
}

void bl_reception_take(bl_reception *r, bl_frame *frame)
{
    const bl_waveform_kind waveform = r->config->profile.waveform;
    frame->sample += r->n_withheld;
    bl_radio_note_frame(r->radio, frame->sample, frame->n_samples);
    frame->sample = bl_device_samples(r->radio, frame->sample);
    frame->n_samples = bl_device_samples(r->radio, frame->n_samples);
    if (r->observer.see_frame)
        r->observer.see_frame(r->observer.context, frame);
    bl_stream_tally_add(&r->streams, frame);
    const bool counted =
        frame->packet.pattern && frame->packet.data && frame->status != BL_FRAME_CUT_OFF;
    const uint64_t n_errors = counted ? count_bit_errors(&frame->packet) : 0;
    r->n_bit_errors += n_errors;
    r->n_pattern_bits += counted ? 8 * frame->packet.n_bytes : 0;

    if (r->events.file) {
        json_t *fields = bl_json_frame(frame, waveform);
        if (counted)
            json_object_set_new(fields, "bit_errors", json_integer((json_int_t)n_errors));
        bl_event_write(&r->events, frame->status == BL_FRAME_SKIPPED ? "skipped" : "frame", fields);
    }
    bl_pcap_write(&r->pcap, frame);
    bl_annotations_add(&r->annotations, frame);
    if (r->datagrams.name && frame->status == BL_FRAME_OK && frame->packet.n_bytes)
        bl_datagrams_give(&r->datagrams, frame->packet.data, frame->packet.n_bytes);
    if (waveform != BL_WAVEFORM_WIFI)
        bl_transfers_add(&r->transfers, frame);
    else if (frame->status == BL_FRAME_OK)
        on_payload(r, 0, frame->packet.data, frame->packet.n_bytes);
    if (!bl_export_frame(&r->export, frame, frame->packet.user) || r->events.failure ||
        r->pcap_file.failure || r->transfers.failure)
        atomic_store(&r->stop, true);
}

static bool mixes_users(const bl_reception *r)
{
    return r->n_users > 1 && r->options->out && !r->payloads.is_split;
}

/* A user whose file stays empty, or -1. */
static int find_unheard_user(const bl_reception *r)
{
    const bl_payload_files *p = &r->payloads;
    for (int user = p->first_user; p->is_split && user < p->first_user + p->n_outputs; user++)
        if (user >= BL_COUNT(r->gave_payload) || !r->gave_payload[user])
            return user;
    return -1;
}

static bool has_failed_output(bl_reception *r)
{
    bool failed = r->transfers.failure || r->datagrams.n_dropped || r->events.failure ||
                  !bl_output_flush(&r->pcap_file, NULL);
    for (int i = 0; i < r->payloads.n_outputs; i++)
        failed |= r->payloads.outputs[i].failure != 0;
    for (int i = 0; i < BL_EXPORT_FILES; i++)
        failed |= r->export.files[i].output.failure != 0;
    return failed;
}

/* Whether all that was sent has arrived and was kept. Null where nothing can tell. */
static json_t *judge(bl_reception *r, const bl_rx_stats *stats, bool has_failed)
{
    if (has_failed || !stats->n_frames_ok || r->n_holes || r->transfers.n_spliced ||
        has_failed_output(r) || mixes_users(r) || r->has_unfiled_user || find_unheard_user(r) >= 0)
        return json_false();
    if (r->config->profile.waveform != BL_WAVEFORM_WIFI)
        return json_true();
    return stats->n_frames_bad ? json_false() : json_null();
}

/* An output that blocks fills each ring before it, and at last the radio's. */
static void blame_outputs(const bl_reception *r)
{
    for (int i = 0; i <= r->payloads.n_outputs; i++) {
        const bl_output *output =
            i < r->payloads.n_outputs ? &r->payloads.outputs[i] : &r->pcap_file;
        if (bl_output_wait_s(output) > harmless_wait_s)
            bl_warn(r->options, "%s was not read for %.1f s, which held the receiver up",
                    bl_output_name(output->path), bl_output_wait_s(output));
    }
}

static void print_summary(const bl_reception *r, const bl_rx_stats *s)
{
    const bl_options *o = r->options;
    char line[400] = "";
    bl_text_append(line, sizeof line,
                   "%s%ju samples: %ju detected, %ju headers good, %ju frames good, %ju bad",
                   bl_interrupted(r->options) ? "Interrupted. " : "",
                   (uintmax_t)bl_device_samples(r->radio, r->n_withheld + s->n_samples),
                   (uintmax_t)s->n_detected, (uintmax_t)s->n_headers_ok, (uintmax_t)s->n_frames_ok,
                   (uintmax_t)s->n_frames_bad);
    if (s->n_frames_skipped)
        bl_text_append(line, sizeof line, ", %ju skipped", (uintmax_t)s->n_frames_skipped);
    if (r->transfers.n_duplicates)
        bl_text_append(line, sizeof line, ", %ju duplicates", (uintmax_t)r->transfers.n_duplicates);
    if (s->n_frames_ok)
        bl_text_append(line, sizeof line, "; %ju bytes at SINR %.1f dB", (uintmax_t)r->n_bytes,
                       s->ok_sinr_db);
    bl_note(o, "%s.", line);
    if (s->n_frames_skipped > r->streams.skips.counts[BL_SKIP_OTHER_USER]) {
        *line = '\0';
        bl_skips_describe(&r->streams.skips, line, sizeof line);
        bl_note(o, "Skipped: %s.", line);
    }
    for (int a = 0; a < r->config->n_antennas; a++)
        bl_note(o, "Antenna %d: level %.1f dBFS, DC %.1f dBFS, %.2f%% clipped.", a,
                s->antennas[a].level_dbfs, s->antennas[a].dc_dbfs,
                100 * s->antennas[a].clipped_share);
    if (r->n_pattern_bits)
        bl_note(o, "Test pattern: %ju bit errors in %ju bits.", (uintmax_t)r->n_bit_errors,
                (uintmax_t)r->n_pattern_bits);
    if (r->has_unfiled_user)
        bl_warn(o, "the packets of users above %d were not written", r->payloads.n_outputs - 1);
    if (s->n_frames_ok && find_unheard_user(r) >= 0)
        bl_warn(o, "incomplete: nothing came from user %d", find_unheard_user(r));
    if (r->transfers.n_spliced)
        bl_warn(o, "incomplete: %ju file(s) fail their check, and are parts of different transfers",
                (uintmax_t)r->transfers.n_spliced);
    if (mixes_users(r))
        bl_warn(o,
                "%s mixes the packets of %d users: choose one with {{user}}, or give {{users}} and "
                "put {user} in the name",
                bl_output_name(o->out), r->n_users);
    else if (r->transfers.n_transfers > 1 && o->out && !r->payloads.is_split)
        bl_note(o, "The output holds the packets of %ju transfers.",
                (uintmax_t)r->transfers.n_transfers);

    if (bl_total_dropped(s))
        blame_outputs(r);
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        if (s->n_dropped[stage])
            bl_warn(r->options, "%ju samples were dropped at the %s stage",
                    (uintmax_t)bl_device_samples(r->radio, s->n_dropped[stage]),
                    bl_stage_names[stage]);
    if (s->n_frames_cut_off && !r->stopped_early && !bl_radio_get_info(r->radio)->timed)
        bl_warn(r->options, "the input is truncated: it ends inside a frame");
    if (r->n_holes)
        bl_warn(r->options, "incomplete: %s%ju packets are missing (sequence numbers %s%s)%s",
                r->transfers.n_unfinished ? "at least " : "",
                (uintmax_t)(r->transfers.n_missing + r->transfers.n_unfinished), r->holes,
                r->n_holes > MAX_LISTED_HOLES ? ", ..." : "",
                r->transfers.n_unfinished ? ", and the last packet never came" : "");
}

json_t *bl_reception_stats(const bl_reception *r, const bl_rx_stats *stats, int n_antennas)
{
    bl_rx_stats at_device = *stats;
    at_device.n_samples = bl_device_samples(r->radio, r->n_withheld + stats->n_samples);
    for (int stage = 0; stage < BL_STAGE_COUNT; stage++)
        at_device.n_dropped[stage] = bl_device_samples(r->radio, stats->n_dropped[stage]);
    return bl_json_stats(&at_device, n_antennas);
}

/* The diagnosis would try the samples with other weights than the run's, and blame the signal. */
static int diagnose(bl_reception *r, const bl_rx_stats *stats, bl_finding *findings)
{
    if (!r->options->own_combiner || stats->n_frames_bad == stats->n_frames_cut_off)
        return bl_diagnose_excerpt(r->config, stats, r->radio, bl_radio_excerpt(r->radio),
                                   &r->streams, NULL, findings);
    findings->cause = "combiner";
    snprintf(findings->message, sizeof findings->message,
             "Headers decode but payloads fail, at an SINR of %.1f dB after your own combiner. "
             "Decode the same samples without it, to see whether it is the cause.",
             stats->bad_sinr_db);
    return 1;
}

json_t *bl_reception_end(bl_reception *r, const bl_rx_stats *stats, json_t *more)
{
    if (r->observer.stop)
        r->observer.stop(r->observer.context);
    bl_transfers_end(&r->transfers);
    bl_export_end(&r->export);
    bl_datagrams_summarise(&r->datagrams, more);
    r->ended = true;
    print_summary(r, stats);
    bl_finding findings[BL_MAX_FINDINGS];
    const int n_findings = diagnose(r, stats, findings);
    for (int i = 0; i < n_findings; i++)
        bl_warn(r->options, "%s", findings[i].message);

    json_t *complete = judge(r, stats, json_is_true(json_object_get(more, "failed")));
    json_t *fields = bl_reception_stats(r, stats, r->config->n_antennas);
    json_object_update_new(
        fields, json_pack("{s:I, s:I, s:I, s:o, s:I, s:I, s:b}", "bytes", (json_int_t)r->n_bytes,
                          "packets_missing", (json_int_t)r->transfers.n_missing, "duplicates",
                          (json_int_t)r->transfers.n_duplicates, "complete", complete, "bits",
                          (json_int_t)r->n_pattern_bits, "bit_errors", (json_int_t)r->n_bit_errors,
                          "interrupted", bl_interrupted(r->options)));
    json_object_set_new(fields, "skipped_by_reason", bl_json_skips(&r->streams.skips));
    bl_status_add_findings(fields, findings, n_findings);
    json_object_update_new(fields, more);
    if (r->observer.end)
        r->observer.end(r->observer.context, findings, n_findings);
    bl_event_write(&r->events, "summary", json_incref(fields));
    return fields;
}

bool bl_reception_close(bl_reception *r, bl_error *error)
{
    bool ok = bl_output_close(&r->events, error);
    ok &= bl_output_close(&r->pcap_file, error);
    ok &= bl_export_close(&r->export, error);
    ok &= bl_annotations_close(&r->annotations, r->ended, error);
    if (r->annotations.n_left_out)
        bl_warn(r->options,
                "the last %ju frames are not annotated, so that the metadata stays readable",
                (uintmax_t)r->annotations.n_left_out);
    if (r->annotations.is_withheld)
        bl_warn(r->options,
                "%s is not written: no frame bears out the sample format, so give {{format}}",
                r->annotations.path);
    if (r->annotations.metadata_only)
        bl_note(r->options,
                "%s is metadata only: SigMF can name only one raw file in the same folder.",
                r->annotations.path);
    bl_datagrams_close(&r->datagrams);
    ok &= bl_payload_files_close(&r->payloads, error);
    bl_arena_free(&r->arena);
    if (r->transfers.failure)
        return bl_fail_as(IO, error, "cannot hold packets in a temporary file: %s",
                          strerror(r->transfers.failure));
    return ok;
}
