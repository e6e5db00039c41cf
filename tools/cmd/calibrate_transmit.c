#include "cmd/calibrate_transmit.h"
#include "api/array_setup.h"
#include "api/file_list.h"
#include "api/reader.h"
#include "radio/device_profile.h"

#include "calibration/transmit.h"
#include "core/numeric.h"

#include <string.h>

static const double default_sending_s = 1, default_listening_s = 10;

typedef struct {
    bl_options options;
    bool sends, receives;
    int n_outputs;
    bl_geometry geometry;
    bl_device_profile device;
    bl_arena arena;
    bl_file_set files;
    bl_output events;
    bl_reader reader;
    const bl_radio_info *info;
    bl_tx_calibration calibration;
    atomic_bool enough;
    bool started;
} calibration_run;

static bool check_options(calibration_run *s, bl_error *error)
{
    const bl_options *o = &s->options;
    const bool is_file = bl_options_radio_is_file(o);
    s->receives = !o->send;
    s->sends = o->send || !(o->measure || is_file);
    s->n_outputs = o->radio.n_tx_channels ? o->radio.n_tx_channels
                                          : s->geometry.n_elements * s->geometry.n_subarrays;
    if (o->send && o->measure)
        return bl_fail(error, "give --send or --measure; with neither, one radio does both");
    if (s->n_outputs < 2)
        return bl_fail(error, "an array has at least two outputs: give --tx-channels");
    if (o->array && s->n_outputs != s->geometry.n_elements * s->geometry.n_subarrays)
        return bl_fail(error,
                       "the array has %d subarray(s) of %d elements, but --tx-channels is %d",
                       s->geometry.n_subarrays, s->geometry.n_elements, s->n_outputs);
    if (s->receives && o->array && isnan(o->angle_deg))
        return bl_fail(error, "give the listener's --angle, or no --array for a combiner");
    if (!s->receives && (o->save || !isnan(o->angle_deg) || o->radio.n_channels))
        return bl_fail(error,
                       "--send measures nothing, so it takes no --save, --angle or --channels");
    if (bl_options_calibration(o) && (!s->sends || o->save))
        return bl_fail(error, "--calibration corrects what is sent, to check a file: it goes with "
                              "neither --measure nor --save");
    const int n_gains = o->radio.tx_gains_db.count;
    if (n_gains > 1 && s->sends && s->receives)
        return bl_fail(error, "a radio that hears itself takes one --tx-gain for all outputs");
    if (n_gains > 1 && n_gains != s->n_outputs)
        return bl_fail(error, "--tx-gain has %d gains for %d outputs", n_gains, s->n_outputs);
    return !o->device || bl_device_profile_load(&s->device, o->device, error);
}

static bool set_up(calibration_run *s, bl_error *error)
{
    const bl_options *o = &s->options;
    if (!bl_array_setup_load_geometry(o, &s->geometry, &s->files, error) ||
        !check_options(s, error))
        return false;
    bl_options opening = *o;
    opening.radio.n_tx_channels = s->sends && s->receives ? s->n_outputs : 0;
    opening.radio.n_channels = s->receives ? o->radio.n_channels : s->n_outputs;
    /* A radio that does both opens at its least transmit gain, and climbs. */
    opening.radio.tx_gains_db.count = s->receives ? 0 : o->radio.tx_gains_db.count;

    bl_profile profile;
    if (!bl_profile_load(&profile, "ofdm", error) ||
        !(s->reader.radio =
              bl_options_open_radio(&opening, &profile, !s->receives, &s->files, error)))
        return false;
    s->info = bl_radio_get_info(s->reader.radio);
    if (s->sends && s->info->is_hardware)
        cli_warn("with cables, put 40 dB of attenuation between the combiner and the input. A bare "
                 "cable can destroy the receiver");
    bl_tx_calibration_init(&s->calibration, &s->arena, s->reader.radio,
                           &(bl_tx_calibration_config){.n_outputs = s->n_outputs,
                                                       .sends = s->sends,
                                                       .receives = s->receives});
    return bl_arena_check(&s->arena, error) && bl_output_open(&s->events, o->events, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &s->files, error);
}

static bool start(void *context, bl_error *error)
{
    calibration_run *s = context;
    if (!s->started)
        bl_report_start(&s->options, s->reader.radio, &s->events, "calibrate",
                        json_pack("{s:b}", "transmit", true));
    s->started = true;
    return bl_output_flush(&s->events, error);
}

static int send_only(calibration_run *s, bl_error *error)
{
    const double duration_s = s->options.duration_s ? s->options.duration_s
                              : s->info->timed      ? default_sending_s
                                                    : 0;
    bool ok =
        bl_tx_calibration_prepare(&s->calibration, bl_options_calibration(&s->options), error) &&
        start(s, error);
    while (ok && !cli_interrupted() && !s->info->ended &&
           (!s->calibration.position ||
            (double)s->calibration.position < duration_s * s->info->rate_hz)) {
        ok = bl_tx_calibration_send(&s->calibration, error);
        bl_report_radio_events(&s->options, s->reader.radio, &s->events);
    }
    if (!(ok && bl_radio_drain(s->reader.radio, error)) && !cli_interrupted())
        return EXIT_ERROR;
    bl_note(&s->options, "Sent the sounding from %d outputs: %ju samples.", s->n_outputs,
            (uintmax_t)s->calibration.position);
    return EXIT_DONE;
}

static int raise_gain(calibration_run *s, bl_error *error)
{
    const bl_radio_gains *gains = &s->info->tx_gains;
    const double wanted_db = bl_number_for(&s->options.radio.tx_gains_db, 0, gains->db[0]);
    if (!(wanted_db >= gains->min_db && wanted_db <= gains->max_db)) {
        bl_error_set(error, "--tx-gain must be from %g to %g dB", gains->min_db, gains->max_db);
        return EXIT_ERROR;
    }
    const bool known = s->options.device || bl_device_profile_guess(&s->device, s->info->name);
    bl_overload_result overload;
    if (!bl_tx_calibration_raise_gain(&s->calibration, wanted_db,
                                      bl_device_max_input_dbfs(known ? &s->device : NULL),
                                      &overload, error))
        return EXIT_ERROR;
    if (overload.excess_db > 0)
        cli_warn("cannot calibrate: the attenuator is missing or too small. A transmit gain of %g "
                 "dB would exceed the input's limit by %.0f dB, so it stayed at %g",
                 wanted_db, ceil(overload.excess_db), gains->db[0]);
    else if (overload.clips)
        cli_warn("cannot calibrate: an input clips at a transmit gain of %g dB: lower --gain, or "
                 "attenuate more",
                 gains->db[0]);
    else
        return EXIT_DONE;
    return EXIT_NO_RESULT;
}

static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    calibration_run *s = context;
    const bool ok = bl_tx_calibration_receive(&s->calibration, max_samples, block, error);
    atomic_store(&s->enough, s->calibration.done);
    return ok;
}

static int conclude(calibration_run *s, bl_error *error)
{
    const bl_options *o = &s->options;
    bl_chains chains;
    bl_error cause;
    if (!bl_tx_calibration_measure(&s->calibration, o->array ? &s->geometry : NULL, o->angle_deg,
                                   &chains, &cause)) {
        const bool clipped = bl_tx_calibration_clipped(&s->calibration);
        cli_warn("cannot calibrate: %s", clipped ? "the input clips: lower --gain" : cause.message);
        return EXIT_NO_RESULT;
    }
    bl_array_setup_report_chains(o, &chains, s->n_outputs, &s->events);
    const bl_radio_info sender = bl_tx_calibration_sender(&s->calibration, &o->radio.tx_gains_db);
    if (o->save && !sender.timed)
        cli_warn("without the sender's --tx-gain, the file cannot go stale when that gain changes");
    return !o->save || bl_chains_save_transmit(o->save, &chains, &sender, error) ? EXIT_DONE
                                                                                 : EXIT_ERROR;
}

static int measure(calibration_run *s, bl_error *error)
{
    bl_options *o = &s->options;
    if (s->sends) {
        const int status = start(s, error) ? raise_gain(s, error) : EXIT_ERROR;
        if (status != EXIT_DONE)
            return status;
        if (!bl_tx_calibration_prepare(&s->calibration, bl_options_calibration(&s->options), error))
            return EXIT_ERROR;
    } else if (s->info->timed && !o->duration_s) {
        o->duration_s = default_listening_s;
    }
    return bl_reader_run(&s->reader, error) ? conclude(s, error) : EXIT_ERROR;
}

int calibrate_transmit(const bl_options *options, bl_error *error)
{
    calibration_run s = {.options = *options};
    s.reader = (bl_reader){.options = &s.options,
                           .events = &s.events,
                           .stop = &s.enough,
                           .pull = pull,
                           .start = start,
                           .context = &s};
    const int status = !set_up(&s, error) ? EXIT_ERROR
                       : s.receives       ? measure(&s, error)
                                          : send_only(&s, error);
    bool ok = status != EXIT_ERROR;
    if (s.started) {
        json_t *fields = json_pack("{s:b, s:I, s:b, s:b}", "passed", status == EXIT_DONE, "samples",
                                   (json_int_t)s.calibration.position, "interrupted",
                                   cli_interrupted(), "failed", !ok);
        bl_report_end(options, s.reader.radio, &s.events, fields);
        bl_event_write(&s.events, "summary", fields);
    }
    ok = bl_output_close(&s.events, ok ? error : NULL) && ok;
    ok = (bl_radio_close(s.reader.radio, ok ? error : NULL) || cli_interrupted()) && ok;
    bl_arena_free(&s.arena);
    return ok ? status : EXIT_ERROR;
}
