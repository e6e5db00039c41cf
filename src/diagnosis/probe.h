/* Searches a radio's excerpt for headers, as if it had been read with other settings. */
#ifndef BEAMLOOP_DIAGNOSIS_PROBE_H
#define BEAMLOOP_DIAGNOSIS_PROBE_H

#include "radio/driver.h"
#include "waveform/waveform.h"

typedef struct {
    bl_rx_config rx; /* the first rx.n_antennas channels are searched */
    bl_sample_format format;
    int n_channels;
    bool conjugate;
    double rate_hz; /* of the samples; rx has the signal's */
    double shift_hz;
} bl_reading;

static inline double bl_reading_oversampling(const bl_reading *reading)
{
    return reading->rate_hz / reading->rx.rate_hz;
}

typedef struct {
    bl_arena arena;
    size_t max_samples, n_bytes;
    void *bytes;         /* the excerpt as the files held it, one file after another */
    int n_files;         /* with several, each holds one channel */
    double shift_cycles; /* that the radio has applied to it */
    bl_cf32 *unpacked[BL_MAX_ANTENNAS];
    bl_samples samples;

    bl_arena finder_arena; /* kept while only the reading of the bytes changes */
    bl_rx_config finder_config;
    bl_extent extent;
    void *finder;

    /* From the last count. */
    double cfo_cycles;
    uint64_t n_triggers;
} bl_probe;

bool bl_probe_open(bl_probe *probe, const bl_radio *radio, const bl_excerpt *excerpt);
/* For all of the excerpt, however long this profile's frames are, but only in its own layout. */
bool bl_probe_open_whole(bl_probe *probe, const bl_radio *radio, const bl_excerpt *excerpt,
                         const bl_profile *profile);
void bl_probe_close(bl_probe *probe);

/* The samples of each channel that the excerpt holds under this reading. */
size_t bl_probe_length(const bl_probe *probe, const bl_reading *reading);

/* Unpacks all channels, and shifts and mirrors the first n_wanted as the reading says. */
void bl_probe_read(const bl_probe *probe, const bl_reading *reading, bl_cf32 *const *channels,
                   int n_wanted, size_t first, size_t n_samples);

/* Sets up `finder` and `samples`, and returns where those end; 0 if the reading is impossible. */
size_t bl_probe_load(bl_probe *probe, const bl_reading *reading);

/* The good headers found; 0 too if the reading is impossible. */
int bl_probe_count(bl_probe *probe, const bl_reading *reading);

/* What fills the band, from the spatial covariance of the excerpt's subcarriers. */
typedef struct {
    double spread_db; /* the strongest direction over the weakest */
    bool full_rank;   /* no two eigenvalues are equally small, as those of noise would be */
} bl_scene;

bl_scene bl_scene_measure(const bl_excerpt *excerpt, int n_channels);

#endif
