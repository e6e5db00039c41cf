/*
 * A channel sounder for one radio's own cables. It sends a periodic multitone probe X[k] and takes
 * the FFT Y[k] of one received period. The delay is the peak of the inverse FFT of Y conj(X), the
 * level is the coherent sum at that delay, and the IQ image is |sum Y[k] Y[-k]| / sum |Y[k]|^2.
 */
#ifndef BEAMLOOP_CALIBRATION_SOUNDER_H
#define BEAMLOOP_CALIBRATION_SOUNDER_H

#include "core/arena.h"
#include "kernels/fft.h"

#include <beamloop/profile.h>
#include <beamloop/radio.h>

/*
 * The most that the transmit gain rises between two probes. Empirical: larger steps save probes,
 * but a path that one probe missed in the noise is that much stronger at the next.
 */
enum { BL_MAX_GAIN_STEP_DB = 10 };

/* The path from one output to one input. */
typedef struct {
    bool detected;
    double level_dbfs, peak_dbfs, delay_samples;
    double image_db; /* IQ imbalance: the mirror image against the signal */
    /* The level that a full-scale signal would have at the most transmit and the least receive
     * gain. Above max_exposure_dbfs, a wrong setting could harm the input. */
    double exposure_dbfs;
} bl_cable_path;

typedef struct {
    int n_sent, n_arrived;
    uint64_t n_bits, n_bit_errors; /* in the frames whose header was good */
    double sinr_db;
} bl_cable_packets;

typedef struct {
    int output; /* the one that reaches it, or -1 */
    double noise_dbfs, dc_dbfs;
    bl_cable_path paths[BL_MAX_ANTENNAS];
    bl_cable_packets packets[BL_N_MCS];
} bl_cable_input;

/* Sends and receives in turns. */
typedef struct {
    bl_arena arena;
    bl_radio *radio;
    uint64_t position; /* of the next sample to be read */
    size_t capacity;
    bl_cf32 *received[BL_MAX_ANTENNAS], *passing[BL_MAX_ANTENNAS], *silence;
    bl_fft *forward, *inverse;
    bl_cf32 *tones, *probe, *bins, *response, *taps;
} bl_sounder;

enum {
    BL_PROBE_SAMPLES = 4096,                   /* its period */
    BL_MAX_CABLE_DELAY = BL_PROBE_SAMPLES - 64 /* that passes; the last 64 are negative delays */
};

bool bl_sounder_open(bl_sounder *sounder, bl_radio *radio, size_t max_burst, bl_error *error);
void bl_sounder_close(bl_sounder *sounder);

/*
 * Sends a burst from one output, or nothing if burst is NULL, and leaves the n_received samples
 * from its start in `received`. It tries again if a fault touched them.
 */
bool bl_sounder_exchange(bl_sounder *sounder, int output, const bl_cf32 *burst, size_t n_burst,
                         size_t n_received, bl_error *error);

/* The same with a burst, or NULL, for each output. */
bool bl_sounder_exchange_each(bl_sounder *sounder, const bl_cf32 *const bursts[BL_MAX_ANTENNAS],
                              size_t n_burst, size_t n_received, bl_error *error);

bool bl_sounder_measure_noise(bl_sounder *sounder, bl_cable_input *inputs, bl_error *error);

/* Fills in each input's path from this output. */
bool bl_sounder_measure_paths(bl_sounder *sounder, int output, bl_cable_input *inputs,
                              bl_error *error);

#endif
