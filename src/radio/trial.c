#include "radio/trial.h"

#include "core/arena.h"
#include "radio/driver.h"

enum { BLOCK_SAMPLES = 8192 };

bool bl_radio_try_streaming(bl_radio *radio, double duration_s, bl_radio_trial *trial,
                            bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    const bl_radio_config *config = bl_radio_get_config(radio);
    bl_arena arena = {0};
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < info->n_channels; c++)
        channels[c] = BL_NEW(&arena, bl_cf32, BLOCK_SAMPLES);
    bool ok = bl_arena_check(&arena, error);
    *trial = (bl_radio_trial){0};
    bl_radio_end_at(radio, (uint64_t)(duration_s * info->rate_hz));
    for (bl_radio_block block = {0};
         ok && !block.ended && !trial->stalled && !bl_radio_is_interrupted(config);) {
        ok = bl_radio_read(radio, channels, BLOCK_SAMPLES, &block, error);
        trial->n_samples += block.n_lost + block.n_samples;
        trial->n_lost += block.n_lost;
        trial->stalled = info->n_faults[BL_RADIO_STALL] > 0;
    }
    bl_arena_free(&arena);
    return ok;
}
