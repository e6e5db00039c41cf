/* The SINR and BER of GSC beams followed by diversity combining; two_stage.h has the model. */
#include "array/equalizer.h"
#include "channel/channel.h"
#include "core/error.h"
#include "sweep/draw.h"
#include "sweep/measure.h"
#include "sweep/models/two_stage.h"

typedef struct {
    const bl_point *point;
    bl_two_stage two_stage;
} beam_trials;

static bool init(void *state, bl_arena *arena, const bl_point *p, bl_error *error)
{
    beam_trials *t = state;
    const bl_channel_config worst = bl_draw_worst(p);
    if (!bl_is_flat(&worst) || worst.fading == BL_FADING_NONE || p->channel.snr_db > 60 ||
        worst.interferer)
        return bl_fail(error,
                       "measure = beams needs flat fading, white interferers, and snr_db up to 60");
    if (!bl_combiner_needs_geometry(p->combiner) || !p->paths_deg.count)
        return bl_fail(error, "measure = beams needs combiner = gsc, and the user's paths_deg");
    if (!bl_array_check(&p->array, p->combiner, p->channel.n_antennas, error))
        return false;
    t->point = p;
    bl_two_stage_init(&t->two_stage, arena, &p->array);
    return true;
}

static bool run(void *state, bl_random *random, bl_tally *tally, bl_error *error)
{
    beam_trials *t = state;
    const bl_channel_config config = bl_draw_channel(t->point, random);
    bl_channel *channel = bl_channel_create_with_delays(&config, &t->point->delays_samples, error);
    if (channel)
        bl_two_stage_run(&t->two_stage, channel, &config, random, tally);
    bl_channel_destroy(channel);
    return channel != NULL;
}

const bl_measure_kind bl_beams_measure = {.knowledge = "true bearings and channel",
                                          .batch_trials = BL_USUAL_BATCH,
                                          .plots_ber = true,
                                          .state_bytes = sizeof(beam_trials),
                                          .init = init,
                                          .run = run};
