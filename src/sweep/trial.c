#include "sweep/trial.h"

#include "core/error.h"
#include "sweep/cdma_keys.h"
#include "sweep/draw.h"
#include "sweep/measure.h"

#define KIND(NAME, name) &bl_##name##_measure,

const bl_measure_kind *const bl_measures[BL_MEASURE_COUNT] = {BL_MEASURES(KIND)};

struct bl_trials {
    bl_arena arena;
    bl_point point;
    const bl_measure_kind *kind;
    void *state;
};

const char *bl_measure_knowledge(bl_measure measure)
{
    return bl_measures[measure]->knowledge;
}

bool bl_trials_run(bl_trials *t, int first, int count, bl_tally *tally, bl_error *error)
{
    *tally = (bl_tally){0};
    for (int i = 0; i < count; i++) {
        bl_random random = bl_random_stream(t->point.seed, first + i);
        tally->n_trials++;
        if (!t->kind->run(t->state, &random, tally, error))
            return false;
    }
    return true;
}

bl_trials *bl_trials_create(const bl_point *point, bl_error *error)
{
    if (point->profile.waveform == BL_WAVEFORM_OFDMA) {
        bl_error_set(error, "a sweep has one link; run the ofdma cell with `beamloop run`");
        return NULL;
    }
    bl_trials *t =
        bl_profile_check(&point->profile, error) ? bl_arena_object(sizeof *t, error) : NULL;
    if (!t)
        return NULL;
    t->point = *point;
    t->point.rate_hz = point->rate_hz ? point->rate_hz : bl_profile_rate_hz(&point->profile);
    t->kind = bl_measures[point->measure];
    t->state = bl_arena_alloc(&t->arena, 1, t->kind->state_bytes);
    if (bl_arena_check(&t->arena, error) && bl_cdma_keys_settle(&t->point, error) &&
        bl_draw_prepare(&t->point, error) && t->kind->init(t->state, &t->arena, &t->point, error) &&
        bl_arena_check(&t->arena, error))
        return t;
    bl_trials_destroy(t);
    return NULL;
}

void bl_trials_destroy(bl_trials *t)
{
    if (!t)
        return;
    if (t->state && t->kind->release)
        t->kind->release(t->state);
    bl_arena_free(&t->arena);
}
