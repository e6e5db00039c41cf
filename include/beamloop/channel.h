/*
 * A simulated channel from one transmitter to an array.
 *
 * SNR is per antenna and complex sample: signal_power over the noise in the whole sampled band.
 * SIR is the same over all interferers together. Frequencies are in cycles per sample.
 */
#ifndef BEAMLOOP_CHANNEL_H
#define BEAMLOOP_CHANNEL_H

#include <beamloop/array.h>

BL_BEGIN_DECLS

enum { BL_MAX_INTERFERERS = 16, BL_MAX_TAPS = 1025, BL_MAX_ARRIVALS = 8, BL_MAX_SPREAD_DEG = 90 };

typedef enum {
    BL_FADING_NONE,     /* equal gain and a random phase on each antenna */
    BL_FADING_SCALED,   /* Rayleigh taps, each draw scaled to unit mean power over the array */
    BL_FADING_RAYLEIGH, /* Rayleigh taps as drawn */
} bl_fading_kind;

typedef enum {
    BL_INTERFERER_WHITE,
    BL_INTERFERER_TONE,
    BL_INTERFERER_SWEPT,
    BL_INTERFERER_PARTIAL_BAND,
    BL_INTERFERER_OFDM, /* random QPSK on the default ofdm grid, off in time and frequency */
} bl_interferer_kind;

/* The bearings of a source's paths, which have equal mean power and carry the same waveform. */
typedef struct {
    int count;
    double degrees[BL_MAX_ARRIVALS];
} bl_arrivals;

typedef struct {
    int n_antennas;
    double signal_power; /* of the input while it is on */
    double snr_db;       /* INFINITY for no noise */

    bl_fading_kind fading;
    double tau_samples; /* tap n has power exp(-n / tau), up to 64; 0 for one tap */
    int echo_samples;   /* one more path, this late; 0 for none */
    double echo_db;     /* its power against all the others */
    double doppler_cycles;

    double cfo_cycles;
    double clock_ppm; /* positive if the sender's sample clock is the faster */

    int n_interferers; /* of equal power, each through its own multipath */
    double sir_db;
    bl_interferer_kind interferer;
    double band_share;       /* of the sampled band, for a partial-band interferer */
    double sweep_samples;    /* for one sweep of the band */
    uint64_t interferers_at; /* the output sample at which they switch on */

    uint64_t seed;

    /*
     * A source with arrivals reaches each subarray as plane waves, and fades independently between
     * subarrays. One without fades independently on every antenna.
     */
    bl_geometry geometry;
    bl_arrivals arrivals[1 + BL_MAX_INTERFERERS]; /* the signal's, then each interferer's */
    double spread_deg; /* the standard deviation of the rays' angles about their path's bearing */
} bl_channel_config;

typedef struct bl_channel bl_channel;

/* One antenna and nothing in the way, for bl_tx's signal power. */
bl_channel_config bl_channel_defaults(void);

bl_channel *bl_channel_create(const bl_channel_config *config, bl_error *error);
/* For a sender with several antennas. They share its oscillator and signal_power, and each draws
 * its own paths. */
bl_channel *bl_channel_create_inputs(const bl_channel_config *config, int n_inputs,
                                     bl_error *error);

void bl_channel_destroy(bl_channel *channel);

/* The room that each antenna needs for the output of n_samples. */
size_t bl_channel_max_output(size_t n_samples);

/*
 * Returns how many samples it wrote to each antenna. input may be NULL for silence. A clock offset
 * changes the count, and holds the last 24 samples back until more follow.
 */
size_t bl_channel_run(bl_channel *channel, const bl_cf32 *input, size_t n_samples,
                      bl_cf32 *const *antennas);

/* The same, with samples for each input, or NULL for silence. */
size_t bl_channel_run_inputs(bl_channel *channel, const bl_cf32 *const *inputs, size_t n_samples,
                             bl_cf32 *const *antennas);

/* Lets the fading alone run on for n_samples, at little cost. Echoes of the input so far are lost.
 */
void bl_channel_skip(bl_channel *channel, uint64_t n_samples);

/* The truth, for checking a receiver: each antenna's present response to a source at one
 * frequency. Source 0 is the signal, and interferers count from 1. Source power is left out. */
void bl_channel_response(const bl_channel *channel, int source, double freq_cycles,
                         bl_cf32 *response);

BL_END_DECLS
#endif
