/* A sweep's results, as CSV and as curves. */
#ifndef BEAMLOOP_SWEEP_RESULTS_H
#define BEAMLOOP_SWEEP_RESULTS_H

#include "core/files.h"
#include "sweep/trial.h"

/* Each estimate is followed by the low and high ends of its interval. */
enum {
    BL_COLUMN_TRIALS,
    BL_COLUMN_ERRORS,
    BL_COLUMN_PER,
    BL_COLUMN_BER = BL_COLUMN_PER + 3,
    BL_COLUMN_SINR_DB = BL_COLUMN_BER + 3,
    /* These have no interval, and only a sweep with an uplink measure writes them. */
    BL_COLUMN_IDEAL_SINR_DB = BL_COLUMN_SINR_DB + 3,
    BL_COLUMN_GAP_DB,
    BL_COLUMN_TRIAL_GAP_DB,
    BL_COLUMN_TRACKING, /* the same, for the tracking measure */
    BL_COLUMN_SUBSPACE = BL_COLUMN_TRACKING + BL_N_TRACKING,
    BL_COLUMN_SHARING = BL_COLUMN_SUBSPACE + BL_N_FOUND,
    BL_COLUMN_LEARNING = BL_COLUMN_SHARING + BL_N_SHARING,
    BL_N_COLUMNS = BL_COLUMN_LEARNING + BL_N_LEARNING
};

extern const char *const bl_column_names[BL_N_COLUMNS];

typedef struct {
    bool present;
    bl_measure measure;
    double values[BL_N_COLUMNS]; /* NaN where they do not apply; rounded as the CSV has them */
} bl_row;

/* How many of the columns this sweep has. */
int bl_results_n_columns(const bl_sweep *sweep);

bl_row bl_row_from_tally(bl_measure measure, const bl_tally *tally);

/* rows has one for each point. */
void bl_results_write_csv(const bl_sweep *sweep, const bl_row *rows, bl_output *output);

/* Adds a shard's rows. Refuses another sweep's, and points that are already there. */
bool bl_results_read_csv(const bl_sweep *sweep, bl_row *rows, const char *path, bl_error *error);

bool bl_results_write_svg(const bl_sweep *sweep, const bl_row *rows, bl_output *output,
                          bl_error *error);

/* "key=value key=value", over the axes from first_axis on. */
void bl_results_label(const bl_sweep *sweep, int point, int first_axis, char *text, size_t size);

#endif
