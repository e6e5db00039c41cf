/* Closed-loop power control; see power_control.h. */
#include "channel/power_control.h"

#include "core/numeric.h"

/* Empirical. The loop starts on its target, and needs only to reach its usual tracking error. */
enum { SETTLING_SLOTS = 64 };

/* Writes the gains, and returns their power for each antenna. */
static double receive(bl_power_control *c)
{
    const int n_antennas = c->config.n_antennas, n_paths = c->config.n_paths;
    const double ratio = bl_from_db(-c->config.decay_db);
    double total = 0, power = 0;
    for (int l = 0; l < n_paths; l++)
        total += pow(ratio, l) / n_paths;
    for (int l = 0; l < n_paths; l++) {
        const float amplitude = (float)sqrt(bl_from_db(c->gain_db) * pow(ratio, l) / total);
        for (int i = l; i < n_antennas * n_paths; i += n_paths) {
            c->gains[i] = amplitude * c->fading.gains[i];
            power += bl_power(c->gains[i]);
        }
    }
    return power / n_antennas;
}

void bl_power_control_next_slot(bl_power_control *c)
{
    bl_multipath_skip(&c->fading, BL_HOLD_SAMPLES);
    c->gain_db += c->pending_db;
    const bool is_low = receive(c) < 1;
    const bool command_error = bl_random_uniform(&c->random, 0, 1) < c->config.command_error_share;
    c->pending_db = is_low != command_error ? c->config.step_db : -c->config.step_db;
}

void bl_power_control_init(bl_power_control *c, bl_arena *arena,
                           const bl_power_control_config *config, bl_random random)
{
    /* Only the paths' gains are used, and one hold of theirs stands for a slot. */
    const bl_multipath_config paths = {.fading = BL_FADING_RAYLEIGH,
                                       .delays_samples = {.count = config->n_paths},
                                       .doppler_cycles = config->doppler_hz / BL_POWER_SLOTS_HZ /
                                                         BL_HOLD_SAMPLES};
    const bl_random fades = bl_random_stream(bl_random_bits(&random), 0);
    *c = (bl_power_control){.config = *config,
                            .random = random,
                            .gains = BL_NEW(arena, bl_cf32, config->n_antennas * config->n_paths)};
    bl_multipath_init(&c->fading, arena, &paths, config->n_antennas, fades);
    if (arena->failed)
        return;
    c->gain_db = config->step_db > 0 ? -bl_to_db(receive(c)) : 0;
    for (int slot = 0; slot < SETTLING_SLOTS; slot++)
        bl_power_control_next_slot(c);
}
