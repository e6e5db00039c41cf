#include "cmd/calibrate_transmit.h"
#include "common/array_setup.h"
#include "common/devices.h"
#include "live/intake.h"

#include "calibration/cable.h"
#include "calibration/chains_sounding.h"
#include "core/numeric.h"

#include <string.h>

enum {
    BURST_SAMPLES = 16 * BL_SOUNDING_BATCH,
    TAIL_SAMPLES = 8 * BL_PROBE_SAMPLES, /* heard after our own burst, for the radio's delay */
    ENOUGH_BATCHES = 12,                 /* from a radio; a recording is taken whole */
    MAX_BURSTS = 4
};

static const double default_sending_s = 1, default_listening_s = 10;
static const double max_step_db = 10, full_scale = 0.99;

typedef struct {
    cli_options options;
    bool sends, hears;
    int n_outputs;
    bl_geometry geometry;
    device_profile device;
    bl_arena arena;
    bl_file_set files;
    bl_output events;
    intake intake;
    const bl_radio_info *info;
    bl_sounding sounding;
    bl_cf32 *burst[BL_MAX_ANTENNAS], *heard[BL_MAX_ANTENNAS];
    uint64_t position, burst_over; /* in samples from the first */
    int n_bursts;
    atomic_bool enough;
    bool started;
} trial;

static bool check_options(trial *s, bl_error *error)
{
    const cli_options *o = &s->options;
    const bool is_file = cli_radio_is_file(o);
    s->hears = !o->send;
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
    if (s->hears && o->array && isnan(o->angle_deg))
        return bl_fail(error, "give the listener's --angle, or no --array for a combiner");
    if (!s->hears && (o->save || !isnan(o->angle_deg) || o->radio.n_channels))
        return bl_fail(error,
                       "--send measures nothing, so it takes no --save, --angle or --channels");
    if (cli_calibration(o) && (!s->sends || o->save))
        return bl_fail(error, "--calibration corrects what is sent, to check a file: it goes with "
                              "neither --measure nor --save");
    const int n_gains = o->radio.tx_gains_db.count;
    if (n_gains > 1 && s->sends && s->hears)
        return bl_fail(error, "a radio that hears itself takes one --tx-gain for all outputs");
    if (n_gains > 1 && n_gains != s->n_outputs)
        return bl_fail(error, "--tx-gain has %d gains for %d outputs", n_gains, s->n_outputs);
    return !o->device || device_profile_load(&s->device, o->device, error);
}

static bool set_up(trial *s, bl_error *error)
{
    const cli_options *o = &s->options;
    if (!array_load_geometry(o, &s->geometry, &s->files, error) || !check_options(s, error))
        return false;
    cli_options opening = *o;
    opening.radio.n_tx_channels = s->sends && s->hears ? s->n_outputs : 0;
    opening.radio.n_channels = s->hears ? o->radio.n_channels : s->n_outputs;
    /* A radio that hears itself opens at its least transmit gain, and climbs. */
    opening.radio.tx_gains_db.count = s->hears ? 0 : o->radio.tx_gains_db.count;
    if (s->sends && o->address && !strncmp(o->address, "uhd:", 4))
        cli_warn("with cables, put 40 dB of attenuation between the combiner and the input. A bare "
                 "cable can destroy the receiver");
    bl_profile profile;
    if (!bl_profile_load(&profile, "ofdm", error) ||
        !(s->intake.radio = cli_open_radio(&opening, &profile, !s->hears, &s->files, error)))
        return false;
    s->info = bl_radio_get_info(s->intake.radio);
    bl_sounding_init(&s->sounding, &s->arena, s->n_outputs);
    for (int c = 0; s->sends && c < s->n_outputs; c++)
        s->burst[c] = BL_NEW(&s->arena, bl_cf32, BURST_SAMPLES);
    for (int c = 0; s->hears && c < s->info->n_channels; c++)
        s->heard[c] = BL_NEW(&s->arena, bl_cf32, BL_SOUNDING_BATCH);
    bl_file_set_add(&s->files, o->save, true);
    return bl_arena_check(&s->arena, error) &&
           cli_open_output(&s->events, o->events, &s->files, error) &&
           bl_file_set_check(&s->files, error);
}

static bool start(void *context, bl_error *error)
{
    trial *s = context;
    if (!s->started)
        report_start(&s->options, s->intake.radio, &s->events, "calibrate",
                     json_pack("{s:b}", "transmit", true));
    s->started = true;
    return bl_output_flush(&s->events, error);
}

/* The radio must be at its final gain, against which a calibration is checked. */
static bool make_burst(trial *s, bl_error *error)
{
    const char *path = cli_calibration(&s->options);
    bl_chains chains = {0};
    if (path && !bl_chains_load_transmit(path, &chains, s->info, error))
        return false;
    bl_sounding_make(&s->sounding, &chains, s->burst, BURST_SAMPLES);
    return true;
}

static int send_only(trial *s, bl_error *error)
{
    const double duration_s = s->options.duration_s ? s->options.duration_s
                              : s->info->timed      ? default_sending_s
                                                    : 0;
    bool ok = make_burst(s, error) && start(s, error);
    while (ok && !cli_interrupted() && !s->info->ended &&
           (!s->position || (double)s->position < duration_s * s->info->rate_hz)) {
        ok =
            bl_radio_write(s->intake.radio, (const bl_cf32 *const *)s->burst, BURST_SAMPLES, error);
        s->position += ok ? BURST_SAMPLES : 0;
        report_radio_events(&s->options, s->intake.radio, &s->events);
    }
    if (!(ok && bl_radio_drain(s->intake.radio, error)) && !cli_interrupted())
        return EXIT_ERROR;
    cli_note(&s->options, "Sent the sounding from %d outputs: %ju samples.", s->n_outputs,
             (uintmax_t)s->position);
    return EXIT_DONE;
}

/* By how much all outputs in phase, at full scale and this gain, could overload an input. */
static double excess_db(const trial *s, const bl_cable_input *inputs, double gain_db)
{
    device_profile device = s->device;
    const bool known = s->options.device || device_profile_guess(&device, s->info->name);
    double worst = 0;
    for (const bl_cable_input *in = inputs; in < inputs + s->info->n_channels; in++) {
        double amplitude = 0;
        for (const bl_cable_path *path = in->paths; path < in->paths + s->n_outputs; path++)
            amplitude += path->heard ? sqrt(bl_from_db(path->exposure_dbfs)) : 0;
        worst = BL_MAX(worst, amplitude);
    }
    return 2 * bl_to_db(worst) - (s->info->tx_gains.max_db - gain_db) -
           device_max_input_dbfs(known ? &device : NULL);
}

/* An input that clips reads too low, and so would hide a missing attenuator. */
static bool clips(const trial *s, const bl_cable_input *inputs)
{
    for (const bl_cable_input *in = inputs; in < inputs + s->info->n_channels; in++)
        for (const bl_cable_path *path = in->paths; path < in->paths + s->n_outputs; path++)
            if (path->peak_dbfs > 2 * bl_to_db(full_scale))
                return true;
    return false;
}

/* Climbs to --tx-gain in steps, and at each one probes whether the rest of the way is safe. */
static int raise_gain(trial *s, bl_error *error)
{
    const bl_radio_gains *gains = &s->info->tx_gains;
    const double wanted_db = bl_number_for(&s->options.radio.tx_gains_db, 0, gains->db[0]);
    bl_cable_input inputs[BL_MAX_ANTENNAS] = {0};
    bl_sounder sounder = {0};
    bool ok = (wanted_db >= gains->min_db && wanted_db <= gains->max_db) ||
              bl_fail(error, "--tx-gain must be from %g to %g dB", gains->min_db, gains->max_db);
    ok = ok && bl_sounder_open(&sounder, s->intake.radio, 0, error);
    double too_much_db = 0;
    for (int step = 0; ok && too_much_db <= 0; step++) {
        const double gain_db = BL_MIN(gains->min_db + step * max_step_db, wanted_db);
        ok = bl_radio_set_gain(s->intake.radio, true, gain_db, error);
        for (int output = 0; ok && output < s->n_outputs; output++)
            ok = bl_sounder_measure_paths(&sounder, output, inputs, error);
        too_much_db = excess_db(s, inputs, wanted_db);
        if (gain_db == wanted_db || clips(s, inputs))
            break;
    }
    s->position = sounder.position;
    bl_sounder_close(&sounder);
    if (!ok)
        return EXIT_ERROR;
    if (too_much_db > 0)
        cli_warn("cannot calibrate: the attenuator is missing or too small. A transmit gain of %g "
                 "dB would exceed the input's limit by %.0f dB, so it stayed at %g",
                 wanted_db, ceil(too_much_db), gains->db[0]);
    else if (clips(s, inputs))
        cli_warn("cannot calibrate: an input clips at a transmit gain of %g dB: lower --gain, or "
                 "attenuate more",
                 gains->db[0]);
    else
        return EXIT_DONE;
    return EXIT_NO_RESULT;
}

static bool send_burst(trial *s, bl_error *error)
{
    uint64_t at = 0;
    if (!bl_radio_earliest(s->intake.radio, &at, error))
        return false;
    at = BL_MAX(at, s->position);
    s->burst_over = at + BURST_SAMPLES + TAIL_SAMPLES;
    s->n_bursts++;
    return bl_radio_send(s->intake.radio, (const bl_cf32 *const *)s->burst, BURST_SAMPLES, at,
                         error);
}

/* Hears the first input. A radio that hears itself sends again if a fault spoilt its burst. */
static bool pull(void *context, size_t max_samples, bl_radio_block *block, bl_error *error)
{
    trial *s = context;
    if ((s->sends && s->position >= s->burst_over && !send_burst(s, error)) ||
        !bl_radio_read(s->intake.radio, s->heard, BL_MIN(max_samples, (size_t)BL_SOUNDING_BATCH),
                       block, error))
        return false;
    s->position += block->n_lost + block->n_samples;
    bl_sounding_receive(&s->sounding, s->heard[0], block->n_samples, block->n_lost > 0);
    const bool enough = s->info->timed && s->sounding.n_batches >= ENOUGH_BATCHES;
    atomic_store(&s->enough, s->position >= s->burst_over && (enough || s->n_bursts == MAX_BURSTS));
    return true;
}

/* A separate listener knows the sender's gains only from --tx-gain, and its device not at all. */
static bl_radio_info describe_sender(const trial *s)
{
    if (s->sends)
        return *s->info;
    const bl_numbers *gains_db = &s->options.radio.tx_gains_db;
    bl_radio_info sender = {.n_channels = s->n_outputs,
                            .n_tx_channels = s->n_outputs,
                            .rate_hz = s->info->rate_hz,
                            .freq_hz = s->info->freq_hz,
                            .tx_freq_hz = s->info->freq_hz,
                            .timed = gains_db->count > 0};
    for (int c = 0; c < s->n_outputs; c++)
        sender.tx_gains.db[c] = bl_number_for(gains_db, c, 0);
    return sender;
}

static int conclude(trial *s, bl_error *error)
{
    const cli_options *o = &s->options;
    bl_chains chains;
    bl_error cause;
    const bool clipped = s->info->timed && s->sounding.peak > full_scale;
    if (clipped || !bl_sounding_measure(&s->sounding, o->array ? &s->geometry : NULL, o->angle_deg,
                                        &chains, &cause)) {
        cli_warn("cannot calibrate: %s", clipped ? "the input clips: lower --gain" : cause.message);
        return EXIT_NO_RESULT;
    }
    array_report_chains(o, &chains, s->n_outputs, &s->events);
    const bl_radio_info sender = describe_sender(s);
    if (o->save && !sender.timed)
        cli_warn("without the sender's --tx-gain, the file cannot go stale when that gain changes");
    return !o->save || bl_chains_save_transmit(o->save, &chains, &sender, error) ? EXIT_DONE
                                                                                 : EXIT_ERROR;
}

static int measure(trial *s, bl_error *error)
{
    cli_options *o = &s->options;
    if (s->sends) {
        const int status = start(s, error) ? raise_gain(s, error) : EXIT_ERROR;
        if (status != EXIT_DONE)
            return status;
        if (!make_burst(s, error))
            return EXIT_ERROR;
    } else if (s->info->timed && !o->duration_s) {
        o->duration_s = default_listening_s;
    }
    return intake_run(&s->intake, error) ? conclude(s, error) : EXIT_ERROR;
}

int calibrate_transmit(const cli_options *options, bl_error *error)
{
    trial s = {.options = *options};
    s.intake = (intake){.options = &s.options,
                        .events = &s.events,
                        .stop = &s.enough,
                        .pull = pull,
                        .start = start,
                        .context = &s};
    const int status = !set_up(&s, error) ? EXIT_ERROR
                       : s.hears          ? measure(&s, error)
                                          : send_only(&s, error);
    bool ok = status != EXIT_ERROR;
    if (s.started) {
        json_t *fields =
            json_pack("{s:b, s:I, s:b, s:b}", "passed", status == EXIT_DONE, "samples",
                      (json_int_t)s.position, "interrupted", cli_interrupted(), "failed", !ok);
        report_end(options, s.intake.radio, &s.events, s.intake.real_time, fields);
        bl_event_write(&s.events, "summary", fields);
    }
    ok = bl_output_close(&s.events, ok ? error : NULL) && ok;
    ok = (bl_radio_close(s.intake.radio, ok ? error : NULL) || cli_interrupted()) && ok;
    bl_arena_free(&s.arena);
    return ok ? status : EXIT_ERROR;
}
