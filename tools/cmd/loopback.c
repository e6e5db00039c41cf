#include "api/file_list.h"
#include "api/radio_report.h"
#include "monitor/monitor.h"
#include "radio/device_profile.h"

#include "calibration/cable.h"
#include "calibration/delay_file.h"
#include "core/numeric.h"
#include "core/thread.h"

enum { MAX_PACKETS = 1000000 };

typedef struct {
    const bl_options *options;
    bl_radio *radio;
    monitor *monitor;
    bl_output events, calibration;
    bl_cable_config config;
    bl_cable_result result;
} test;

static bool set_up(test *t, bl_error *error)
{
    const bl_options *o = t->options;
    /* The radio opens at its least transmit gain; --tx-gain only limits the climb. */
    bl_options opening = *o;
    opening.radio.tx_gains_db.count = 0;
    opening.radio.n_channels = BL_MAX(o->radio.n_channels, 1);
    opening.radio.n_tx_channels =
        o->radio.n_tx_channels ? o->radio.n_tx_channels : opening.radio.n_channels;
    t->config = bl_cable_defaults();
    if (o->n_packets)
        t->config.n_packets = (int)BL_MIN(o->n_packets, MAX_PACKETS);
    if (o->packet_bytes)
        t->config.packet_bytes = o->packet_bytes;
    t->config.max_tx_gain_db = bl_number_for(&o->radio.tx_gains_db, 0, t->config.max_tx_gain_db);
    bl_profile profile;
    bl_file_set files = {0};
    bl_profile_load(&profile, "ofdm", NULL);
    if (o->mcs && !bl_mcs_parse(&profile, o->mcs, &t->config.required, error))
        return bl_fail_in(error, "--mcs");
    if (o->n_packets > MAX_PACKETS || opening.radio.n_tx_channels > opening.radio.n_channels ||
        o->radio.tx_gains_db.count > 1 || (o->gain && bl_names_match(o->gain, "auto")))
        return bl_fail(error,
                       "the cable test takes up to %d packets, no more outputs than inputs, one "
                       "--tx-gain and a fixed --gain",
                       MAX_PACKETS);
    bl_device_profile device;
    if (o->device && !bl_device_profile_load(&device, o->device, error))
        return false;
    cli_warn("put 40 dB of attenuation between each output and its input. A bare cable can destroy "
             "the receiver");
    if (!(t->radio = bl_options_open_radio(&opening, &profile, false, &files, error)))
        return false;
    const bl_radio_info *info = bl_radio_get_info(t->radio);
    const bool known = o->device || bl_device_profile_guess(&device, info->name);
    t->config.max_exposure_dbfs = bl_device_max_input_dbfs(known ? &device : NULL);
    const monitor_subject subject = {.options = o, .command = "loopback", .radio = t->radio};
    return bl_output_open(&t->events, o->events, error) &&
           bl_output_open(&t->calibration, o->save, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &files, error) &&
           (t->monitor = monitor_open(&subject, error));
}

static json_t *report_packets(test *t, const bl_cable_packets *packets)
{
    json_t *rates = json_array();
    for (bl_mcs mcs = 0; mcs < BL_N_MCS; mcs++) {
        const bl_cable_packets *p = &packets[mcs];
        if (!p->n_sent)
            continue;
        bl_note(t->options, "  %-11s %d of %d packets, %ju bit errors in %ju", bl_mcs_name(mcs),
                p->n_arrived, p->n_sent, (uintmax_t)p->n_bit_errors, (uintmax_t)p->n_bits);
        json_array_append_new(
            rates, json_pack("{s:s, s:i, s:i, s:I, s:I}", "mcs", bl_mcs_name(mcs), "packets",
                             p->n_sent, "packet_errors", p->n_sent - p->n_arrived, "bits",
                             (json_int_t)p->n_bits, "bit_errors", (json_int_t)p->n_bit_errors));
    }
    return rates;
}

static json_t *report_streams(test *t)
{
    const bl_cable_streams *s = &t->result.streams;
    if (isfinite(s->condition_db))
        bl_note(t->options, "Two streams: SINR %.1f and %.1f dB, condition number %.1f dB.",
                s->sinr_db[0], s->sinr_db[1], s->condition_db);
    else
        bl_note(t->options, "Two streams: no frame was found.");
    return json_pack("{s:[o, o], s:o, s:o}", "stream_sinr_db", bl_json_number(s->sinr_db[0], 2),
                     bl_json_number(s->sinr_db[1], 2), "condition_db",
                     bl_json_number(s->condition_db, 2), "mcs", report_packets(t, s->packets));
}

static json_t *report_input(test *t, int index)
{
    const bl_cable_input *in = &t->result.inputs[index];
    const bl_cable_path none = {.level_dbfs = NAN, .delay_samples = NAN, .image_db = NAN};
    const bl_cable_path *path = in->output < 0 ? &none : &in->paths[in->output];
    const double snr_db = bl_cable_snr_db(in), evm_db = bl_cable_evm_db(in);
    char evm[32] = "";
    if (!isnan(evm_db))
        snprintf(evm, sizeof evm, ", EVM %.1f dB", evm_db);
    if (in->output < 0)
        bl_note(t->options, "Input %d hears no output: noise %.1f dBFS, DC %.1f dBFS.", index,
                in->noise_dbfs, in->dc_dbfs);
    else
        bl_note(t->options,
                "Input %d hears output %d: delay %.2f samples, level %.1f dBFS, SNR %.1f dB%s, DC "
                "%.1f dBFS, IQ image %.1f dB.",
                index, in->output, path->delay_samples, path->level_dbfs, snr_db, evm, in->dc_dbfs,
                path->image_db);
    json_t *rates = report_packets(t, in->packets);
    return json_pack("{s:o, s:o, s:o, s:o, s:o, s:o, s:o, s:o}", "output",
                     in->output < 0 ? json_null() : json_integer(in->output), "delay_samples",
                     bl_json_number(path->delay_samples, 3), "level_dbfs",
                     bl_json_number(path->level_dbfs, 2), "snr_db", bl_json_number(snr_db, 2),
                     "evm_db", bl_json_number(evm_db, 2), "dc_dbfs", bl_json_number(in->dc_dbfs, 2),
                     "iq_image_db", bl_json_number(path->image_db, 2), "mcs", rates);
}

static bool run_test(test *t, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(t->radio);
    const bl_cable_result *r = &t->result;
    bl_report_start(t->options, t->radio, &t->events, "loopback", NULL);
    monitor_begin(t->monitor, &t->events);

    bool ok = bl_cable_test(t->radio, &t->config, &t->result, error);
    monitor_stop(t->monitor);
    const bool passed = ok && !r->cause;
    json_t *inputs = json_array();
    if (ok)
        bl_note(t->options, "The transmit gain rose to %g dB.", info->tx_gains.db[0]);
    for (int i = 0; ok && i < r->n_inputs; i++)
        json_array_append_new(inputs, report_input(t, i));
    json_t *fields =
        json_pack("{s:b, s:s?, s:s?, s:O?, s:f, s:o}", "passed", passed, "cause",
                  ok ? r->cause : "error", "reason", ok && r->cause ? r->message : NULL,
                  "delay_samples", json_object_get(json_array_get(inputs, 0), "delay_samples"),
                  "tx_gain_db", info->tx_gains.db[0], "inputs", inputs);
    if (ok && r->streams.tested)
        json_object_set_new(fields, "two_streams", report_streams(t));
    bl_report_end(t->options, t->radio, &t->events, fields);
    /* The test knows its own levels best: its last samples may well be silence. */
    bl_finding finding = {.cause = r->cause};
    snprintf(finding.message, sizeof finding.message, "%.*s", (int)sizeof finding.message - 1,
             r->message);
    monitor_end(t->monitor, &finding, ok && r->cause);
    bl_event_write(&t->events, "summary", fields);
    if (passed)
        bl_note(t->options, "PASSED.");
    else if (ok)
        cli_warn("FAILED. %s", r->message);
    if (passed && t->options->save)
        ok = bl_output_close(&t->calibration, error) &&
             bl_delay_save(t->options->save, info, r->inputs[0].paths[0].delay_samples, error);
    return ok;
}

static int run(const bl_options *options, bl_error *error)
{
    test t = {.options = options};
    bool ok = set_up(&t, error) && run_test(&t, error);
    monitor_close(t.monitor);
    bl_output_close(&t.calibration, NULL);
    ok = bl_output_close(&t.events, ok ? error : NULL) && ok;
    ok = bl_radio_close(t.radio, ok ? error : NULL) && ok;
    return !ok ? EXIT_ERROR : t.result.cause ? EXIT_NO_RESULT : EXIT_DONE;
}

const cli_command cli_loopback = {
    .name = "loopback",
    .operands = "",
    .summary = "Test a radio through a cable and an attenuator",
    .options = BL_RADIO_RX_KEYS BL_RADIO_TX_KEYS
    "tx-channels device packets packet-size mcs save events monitor quiet",
    .run = run,
};
