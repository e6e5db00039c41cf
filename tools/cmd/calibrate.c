#include "api/listener.h"
#include "cmd/calibrate_transmit.h"

#include <math.h>

static const double default_duration_s = 0.1; /* of a live radio; a recording is taken whole */

typedef struct {
    bl_listener listener; /* first, for the callback */
    bl_spatial_covariance spatial;
} calibration;

static bool on_batch(bl_listener *l, int n_samples, bl_error *error)
{
    (void)error;
    bl_spatial_covariance_add(&((calibration *)l)->spatial, l->channels, n_samples);
    return true;
}

static int measure(calibration *c, bl_options *o, bl_error *error)
{
    bl_listener *l = &c->listener;
    if (o->array && isnan(o->angle_deg)) {
        bl_error_set(error, "give the source's --angle, or no --array for a splitter");
        return EXIT_ERROR;
    }
    bl_geometry *geometry = &l->array.array.geometry;
    if (!bl_array_setup_load_geometry(o, geometry, &l->files, error) || !bl_listener_open(l, error))
        return EXIT_ERROR;
    o->duration_s = !o->duration_s && l->info->timed ? default_duration_s : o->duration_s;
    bl_spatial_covariance_init(&c->spatial, &l->arena, l->info->n_channels);
    if (!bl_arena_check(&l->arena, error) || !bl_reader_run(&l->reader, error))
        return EXIT_ERROR;
    bl_chains chains;
    bl_error cause;
    if (!bl_array_setup_measure_chains(o, geometry, &c->spatial, &l->events, &chains, &cause)) {
        cli_warn("%s", cause.message);
        return EXIT_NO_RESULT;
    }
    return !o->save || bl_chains_save(o->save, &chains, l->info, error) ? EXIT_DONE : EXIT_ERROR;
}

static int run(const bl_options *options, bl_error *error)
{
    if (options->transmit)
        return calibrate_transmit(options, error);
    const bl_radio_config *radio = &options->radio;
    if (options->send || options->measure || options->device || bl_options_calibration(options) ||
        radio->n_tx_channels || radio->tx_gains_db.count || radio->tx_antenna) {
        bl_error_set(
            error,
            "--send, --measure, --device, --calibration and the --tx- options go with --transmit");
        return EXIT_ERROR;
    }
    bl_options o = *options;
    calibration c = {.listener = {.options = &o, .command = "calibrate", .on_batch = on_batch}};
    const int status = measure(&c, &o, error);
    json_t *fields = json_pack("{s:b}", "passed", status == EXIT_DONE);
    bl_listener_end(&c.listener, fields);
    json_decref(fields);
    return bl_listener_close(&c.listener, status == EXIT_ERROR ? NULL : error) ? status
                                                                               : EXIT_ERROR;
}

const cli_command cli_calibrate = {
    .name = "calibrate",
    .operands = "[RECORDING] ",
    .summary = "Measure how an array's receive or transmit channels differ",
    .options = BL_LISTENER_KEYS "angle save transmit send measure " BL_RADIO_TX_KEYS
                                "tx-channels device calibration",
    .max_operands = 1,
    .run = run,
};
