/* What a sweep needs of each measure. scenario.h lists them. */
#ifndef BEAMLOOP_SWEEP_MEASURE_H
#define BEAMLOOP_SWEEP_MEASURE_H

#include "core/random.h"
#include "sweep/scenario.h"
#include "sweep/tally.h"

/* Keys that only some measures read. cdma_keys.c refuses them for the others. */
enum {
    BL_TAKES_USERS = 1 << 0, /* other_users, users, and the detector with its options */
    BL_TAKES_DELAYS = 1 << 1,
    BL_TAKES_JITTER = 1 << 2,
    BL_TAKES_SYMBOLS = 1 << 3,
    BL_TAKES_PASS = 1 << 4,
    BL_TAKES_BASELINE = 1 << 5,
    BL_TAKES_CHANNEL_ERROR = 1 << 6,
    BL_TAKES_REDRAW = 1 << 7,
    BL_TAKES_LMS_STEP = 1 << 8,
    BL_TAKES_RICE = 1 << 9,
    BL_TAKES_CFO_TRACKER = 1 << 10,
    BL_TAKES_TRACKER_LOOP = 1 << 11,
    BL_TAKES_SHARERS = 1 << 12,
    BL_TAKES_POWER_CONTROL = 1 << 13,
    BL_TAKES_TRAINING = 1 << 14,
    BL_TAKES_SUBSPACE = 1 << 15,
    BL_TAKES_SCHEME = 1 << 16,
    BL_TAKES_GROUPING = 1 << 17,
    BL_TAKES_LISTENER = 1 << 18,
    BL_TAKES_FRONT_END = 1 << 19,
    BL_TAKES_MODE = 1 << 20 /* code, streams and measured channels */
};

/* Trials between two looks at whether a point is done. */
enum { BL_SLOW_BATCH = 8, BL_USUAL_BATCH = 25, BL_QUICK_BATCH = 500 };

typedef struct {
    const char *knowledge; /* what the simulator gives it; no commas, as it goes into the CSV */
    unsigned takes;
    bool models_ds_cdma; /* cdma_keys.c then checks the waveform, channel and detector */
    int batch_trials;
    bool plots_ber;

    size_t state_bytes; /* zeroed, one for each thread */
    /* The point outlives the state. Fails if the measure cannot take it. */
    bool (*init)(void *state, bl_arena *arena, const bl_point *point, bl_error *error);
    /* Adds one trial, which may depend on nothing but the point and `random`. */
    bool (*run)(void *state, bl_random *random, bl_tally *tally, bl_error *error);
    void (*release)(
        void *state); /* of what is not in the arena, also after a failed init; or NULL */
} bl_measure_kind;

#define BL_MEASURE_DECLARATION(NAME, name) extern const bl_measure_kind bl_##name##_measure;
BL_MEASURES(BL_MEASURE_DECLARATION)

extern const bl_measure_kind *const bl_measures[BL_MEASURE_COUNT];

#endif
