/* Raises the transmit gain only while the inputs are safe. See overload_guard.h. */
#include "calibration/overload_guard.h"

#include "calibration/sounder.h"
#include "core/numeric.h"

/* At the most transmit gain, with all outputs in phase. */
static double worst_exposure_dbfs(const bl_cable_input *inputs, int n_inputs, int n_outputs)
{
    double worst = 0;
    for (const bl_cable_input *in = inputs; in < inputs + n_inputs; in++) {
        double amplitude = 0;
        for (const bl_cable_path *path = in->paths; path < in->paths + n_outputs; path++)
            amplitude += path->detected ? sqrt(bl_from_db(path->exposure_dbfs)) : 0;
        worst = BL_MAX(worst, amplitude);
    }
    return 2 * bl_to_db(worst);
}

/* An input that clips reads too low, and so would hide a missing attenuator. */
static bool clips(const bl_cable_input *inputs, int n_inputs, int n_outputs)
{
    for (const bl_cable_input *in = inputs; in < inputs + n_inputs; in++)
        for (const bl_cable_path *path = in->paths; path < in->paths + n_outputs; path++)
            if (path->peak_dbfs > 2 * bl_to_db(BL_CLIPPING_LEVEL))
                return true;
    return false;
}

bool bl_overload_guard_raise_gain(bl_radio *radio, int n_outputs, double wanted_db,
                                  double max_input_dbfs, bl_overload_result *r, bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const bl_radio_gains *gains = &info->tx_gains;
    bl_cable_input inputs[BL_MAX_ANTENNAS] = {0};
    bl_sounder sounder = {0};
    *r = (bl_overload_result){0};
    bool ok = bl_sounder_open(&sounder, radio, 0, error);
    for (int step = 0; ok && r->excess_db <= 0 && !r->clips; step++) {
        const double gain_db = BL_MIN(gains->min_db + step * BL_MAX_GAIN_STEP_DB, wanted_db);
        ok = bl_radio_set_gain(radio, true, gain_db, error);
        for (int output = 0; ok && output < n_outputs; output++)
            ok = bl_sounder_measure_paths(&sounder, output, inputs, error);
        r->excess_db = worst_exposure_dbfs(inputs, info->n_channels, n_outputs) -
                       (gains->max_db - wanted_db) - max_input_dbfs;
        r->clips = clips(inputs, info->n_channels, n_outputs);
        if (gain_db == wanted_db)
            break;
    }
    r->position = sounder.position;
    bl_sounder_close(&sounder);
    return ok;
}
