/* Sends and receives the sounding that calibrates the transmit chains. See transmit.h. */
#include "calibration/transmit.h"

#include "calibration/chains.h"
#include "calibration/sounder.h"
#include "core/error.h"
#include "core/numeric.h"
#include "radio/driver.h"

enum {
    /* Averaging 12 batches gains 11 dB; a burst has four more, for its edges and a fault. A
     * recording is taken whole. */
    ENOUGH_BATCHES = 12,
    BURST_SAMPLES = 16 * BL_SOUNDING_BATCH,
    TAIL_SAMPLES = 8 * BL_PROBE_SAMPLES, /* after our burst: past any delay the sounder finds */
    MAX_BURSTS = 4                       /* bounds the time on a radio that keeps losing samples */
};

void bl_tx_calibration_init(bl_tx_calibration *t, bl_arena *arena, bl_radio *radio,
                            const bl_tx_calibration_config *config)
{
    *t = (bl_tx_calibration){.config = *config, .radio = radio, .info = bl_radio_get_info(radio)};
    bl_sounding_init(&t->sounding, arena, config->n_outputs);
    for (int c = 0; config->sends && c < config->n_outputs; c++)
        t->burst[c] = BL_NEW(arena, bl_cf32, BURST_SAMPLES);
    for (int c = 0; config->receives && c < t->info->n_channels; c++)
        t->received[c] = BL_NEW(arena, bl_cf32, BL_SOUNDING_BATCH);
}

bool bl_tx_calibration_raise_gain(bl_tx_calibration *t, double wanted_db, double max_input_dbfs,
                                  bl_overload_result *result, bl_error *error)
{
    const bool ok = bl_overload_guard_raise_gain(t->radio, t->config.n_outputs, wanted_db,
                                                 max_input_dbfs, result, error);
    t->position = result->position;
    return ok;
}

bool bl_tx_calibration_prepare(bl_tx_calibration *t, const char *path, bl_error *error)
{
    bl_chains chains = {0};
    if (path && !bl_chains_load_transmit(path, &chains, t->info, error))
        return false;
    bl_sounding_make(&t->sounding, &chains, t->burst, BURST_SAMPLES);
    return true;
}

bool bl_tx_calibration_send(bl_tx_calibration *t, bl_error *error)
{
    if (!bl_radio_write(t->radio, (const bl_cf32 *const *)t->burst, BURST_SAMPLES, error))
        return false;
    t->position += BURST_SAMPLES;
    return true;
}

static bool send_timed(bl_tx_calibration *t, bl_error *error)
{
    uint64_t at = 0;
    if (!bl_radio_unhurried(t->radio, &at, error))
        return false;
    at = BL_MAX(at, t->position);
    t->burst_end = at + BURST_SAMPLES + TAIL_SAMPLES;
    t->n_bursts++;
    return bl_radio_send(t->radio, (const bl_cf32 *const *)t->burst, BURST_SAMPLES, at, error);
}

bool bl_tx_calibration_receive(bl_tx_calibration *t, size_t max_samples, bl_radio_block *block,
                               bl_error *error)
{
    if ((t->config.sends && t->position >= t->burst_end && !send_timed(t, error)) ||
        !bl_radio_read(t->radio, t->received, BL_MIN(max_samples, (size_t)BL_SOUNDING_BATCH), block,
                       error))
        return false;
    t->position += block->n_lost + block->n_samples;
    bl_sounding_receive(&t->sounding, t->received[0], block->n_samples, block->n_lost > 0);
    const bool enough = t->info->timed && t->sounding.n_batches >= ENOUGH_BATCHES;
    t->done = t->position >= t->burst_end && (enough || t->n_bursts == MAX_BURSTS);
    return true;
}

bool bl_tx_calibration_clipped(const bl_tx_calibration *t)
{
    return t->info->timed && t->sounding.peak > BL_CLIPPING_LEVEL;
}

bool bl_tx_calibration_measure(const bl_tx_calibration *t, const bl_geometry *geometry,
                               double degrees, bl_chains *chains, bl_error *error)
{
    if (bl_tx_calibration_clipped(t))
        return bl_fail(error, "the input clips: lower the gain");
    return bl_sounding_measure(&t->sounding, geometry, degrees, chains, error);
}

bl_radio_info bl_tx_calibration_sender(const bl_tx_calibration *t, const bl_numbers *tx_gains_db)
{
    if (t->config.sends)
        return *t->info;
    bl_radio_info sender = {.n_channels = t->config.n_outputs,
                            .n_tx_channels = t->config.n_outputs,
                            .rate_hz = t->info->rate_hz,
                            .freq_hz = t->info->freq_hz,
                            .tx_freq_hz = t->info->freq_hz,
                            .timed = tx_gains_db->count > 0};
    for (int c = 0; c < t->config.n_outputs; c++)
        sender.tx_gains.db[c] = bl_number_for(tx_gains_db, c, 0);
    return sender;
}
