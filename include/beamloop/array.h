/* What the receiver may know of its array. Only the gsc combiner needs geometry and chains. */
#ifndef BEAMLOOP_ARRAY_H
#define BEAMLOOP_ARRAY_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

enum { BL_MAX_CONSTRAINTS = 4 };

/* Subarrays are copies that face the same way. Channels go subarray by subarray. */
typedef struct {
    int n_elements, n_subarrays;
    double x[BL_MAX_ANTENNAS], y[BL_MAX_ANTENNAS]; /* wavelengths; y points to broadside */
    bool is_line, is_uniform;                      /* along x; and evenly spaced too */
} bl_geometry;

/* From "ula:COUNT:SPACING[:SUBARRAYS]", or a file's path. */
bool bl_geometry_load(bl_geometry *geometry, const char *text, bl_error *error);

/* How each channel differs from the first. All zero is no difference. */
typedef struct {
    double gain_db[BL_MAX_ANTENNAS], phase_deg[BL_MAX_ANTENNAS], delay_samples[BL_MAX_ANTENNAS];
} bl_chains;

typedef enum { BL_ADAPT_BLOCK, BL_ADAPT_LMS, BL_ADAPT_RLS } bl_adaptation;

typedef enum {
    BL_DIVERSITY_MRC,
    BL_DIVERSITY_SWITCH /* takes each subcarrier from its best subarray */
} bl_diversity;

/* Zero is each field's default. */
typedef struct {
    bl_geometry geometry;
    bl_chains chains;
    bl_adaptation adaptation;
    int n_constraints; /* for the user's paths; any left over widen the beam. 1 by default */
    bl_diversity diversity;
} bl_array;

/* Where the user's pilots came from, strongest first. Only the gsc combiner finds any. */
typedef struct {
    int count;
    double degrees[BL_MAX_CONSTRAINTS];
    double confidence; /* the share of the pilots' power that waves from there explain */
} bl_bearings;

BL_END_DECLS
#endif
