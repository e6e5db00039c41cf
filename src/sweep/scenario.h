/* A sweep's scenario: one link, and the axes along which it varies. docs/sweeps.md has the keys. */
#ifndef BEAMLOOP_SWEEP_SCENARIO_H
#define BEAMLOOP_SWEEP_SCENARIO_H

#include "channel/interferer.h"
#include "core/settings.h"

#include <beamloop/channel.h>
#include <beamloop/rx.h>

enum { BL_MAX_AXES = 8, BL_MAX_AXIS_KEYS = 8, BL_MAX_POINTS = 10000, BL_VALUE_BYTES = 32 };
enum { BL_SWEEP_PATH_BYTES = 512 };

/*
 * A measure is a row here, and a bl_measure_kind named bl_NAME_measure in a file of its own.
 */
/* clang-format off */
#define BL_MEASURES(ROW)      \
    ROW(LINK, link)           \
    ROW(COMBINER, combiner)   \
    ROW(ICI, ici)             \
    ROW(BEAMS, beams)         \
    ROW(UNCODED, uncoded)     \
    ROW(UPLINK, uplink)       \
    ROW(AIDED, aided)         \
    ROW(LEARNING, learning)   \
    ROW(DOWNLINK, downlink)   \
    ROW(TRACKING, tracking)   \
    ROW(COMBINING, combining) \
    ROW(REJECTION, rejection) \
    ROW(TRAINED, trained)     \
    ROW(CONVERGENCE, convergence) \
    ROW(SUBSPACE, subspace)   \
    ROW(TRANSMIT, transmit)   \
    ROW(SHARING, sharing)     \
    ROW(IDEAL, ideal)
/* clang-format on */

#define BL_MEASURE_NUMBER(NAME, name) BL_MEASURE_##NAME,
typedef enum { BL_MEASURES(BL_MEASURE_NUMBER) BL_MEASURE_COUNT } bl_measure;
extern const char *const bl_measure_names[];

/* These stand on uplink_model.h, and know the ideal SINR. */
static inline bool bl_measure_is_uplink(bl_measure measure)
{
    return measure >= BL_MEASURE_UPLINK && measure <= BL_MEASURE_LEARNING;
}

typedef enum {
    BL_BASELINE_NONE,
    BL_BASELINE_ONE_BLOCKING,
    BL_BASELINE_MMSE,
    BL_BASELINE_KEEP_OFFSET,
    BL_BASELINE_KEEP_ICI
} bl_baseline;

/* The blind tracker's error detector: the receiver's, the one that its source prints, or none. */
enum { BL_RULE_ANGLE, BL_RULE_PRINTED, BL_RULE_NONE };

/* Everything that one point of a sweep depends on. */
typedef struct {
    uint64_t seed;
    double rate_hz; /* 0: the profile's */
    bl_profile profile;
    char mcs[BL_VALUE_BYTES];
    int packet_bytes;
    bl_mode mode;

    bl_channel_config channel;          /* each trial draws its seed and offsets */
    int fading;                         /* a bl_fading_kind, or BL_FADING_AUTO */
    char measured[BL_SWEEP_PATH_BYTES]; /* the file of the signal's channels, or "" */
    double doppler_hz;
    double cfo_subcarriers, cfo_spread_subcarriers, clock_spread_ppm;
    bool mid_frame; /* the interferers switch on during the frame */

    bl_combiner_kind combiner;
    double cfo_range_subcarriers;
    int no_whitening; /* an index into bl_whitening_names */
    double phase_noise_deg;
    int adc_bits;

    bl_measure measure;
    int max_trials, max_errors;
    double tolerance_db;

    bl_array array;
    bl_numbers paths_deg, interferer_paths_deg;
    double spread_deg;

    bl_multiuser multiuser;
    bl_numbers delays_samples;
    int n_other_users, jitter_samples;
    double others_db, others_cfo_spread_subcarriers;

    /* Of the measures that stand on a model of MC-CDMA. */
    int n_symbols, pass, redraw_symbol;
    bl_baseline baseline;
    double channel_error, lms_step, rice_factor;

    bl_cfo_tracker cfo_tracker;
    int tracker_rule;
    double tracker_step; /* 0: the default */

    /* Of the measures that stand on a model of MC DS-CDMA. */
    int n_code_sharers;
    bool others_over_noise;
    bl_numbers users_deg;
    double decay_db, power_step_db;

    /* Of the trained and subspace models. */
    int n_repeats;
    int cancellation; /* a bl_cancellation */
    enum { BL_MODEL_RANK_TRUE, BL_MODEL_RANK_AIC, BL_MODEL_RANK_MDL } rank_rule;
    double rls_delta, forgetting;
    bool turnover;

    /* Of the downlink models of MC DS-CDMA. */
    enum { BL_BEARINGS_ANGLE, BL_BEARINGS_SINE } bearings; /* which of them is uniform */
    bool grouping, common_selection, count_errors;
    int listener;

    int symbol_samples; /* no key: offsets count cycles in this many, the FFT's if there is one */
} bl_point;

/* Keys that vary together. */
typedef struct {
    int n_keys, n_steps;
    char keys[BL_MAX_AXIS_KEYS][BL_VALUE_BYTES];
    char (*values)[BL_VALUE_BYTES]; /* [step][key] */
} bl_axis;

typedef struct {
    bl_arena arena;
    char title[1024];
    int plot; /* 0 for every chart, or the only one to draw, counted from 1 */
    bl_point base;
    bl_axis axes[BL_MAX_AXES]; /* the first changes fastest */
    int n_axes;
} bl_sweep;

/* The keys of a scenario. Those that have a field are stored straight into a bl_point. */
extern const bl_setting bl_sweep_keys[];
bool bl_sweep_key_has_field(const bl_setting *key);

void bl_sweep_defaults(bl_sweep *sweep);
bool bl_sweep_load(bl_sweep *sweep, const char *path, bl_error *error);
void bl_sweep_free(bl_sweep *sweep);

/* A bl_ini_handler. With no section, key may be "KEY" or "SECTION.KEY". */
bool bl_sweep_set(void *sweep, const char *section, const char *key, const char *value,
                  bl_error *error);

int bl_sweep_n_points(const bl_sweep *sweep);

/* The value that a point gives to one key of one axis. */
const char *bl_sweep_value(const bl_sweep *sweep, int point, int axis, int key);

bool bl_sweep_point(const bl_sweep *sweep, int index, bl_point *point, bl_error *error);

#endif
