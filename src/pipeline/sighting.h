/* Tells whether two finds are one frame, as spans, views and antennas may each give it. */
#ifndef BEAMLOOP_PIPELINE_SIGHTING_H
#define BEAMLOOP_PIPELINE_SIGHTING_H

#include <beamloop/rx.h>

/* Two sightings of one preamble differ by fewer samples than this. */
enum { BL_START_TOLERANCE = 64 };

typedef struct {
    uint64_t start;
    size_t n_samples;
    bl_packet packet; /* without its data */
    uint32_t checksum;
    bool ok;
    bl_mode mode;
} bl_sighting;

uint64_t bl_samples_apart(uint64_t a, uint64_t b);
bool bl_have_one_header(const bl_packet *a, const bl_packet *b);

/* False unless both are good. */
bool bl_have_one_payload(const bl_sighting *seen, const bl_sighting *now);

/* Whether a preamble at `start` may be only the later training of an 802.11n frame. */
bool bl_is_in_training(const bl_sighting *seen, uint64_t start);

/* Whether a frame is the one that has been seen, as from another span or from other antennas;
 * or is only a part of it that passed for a preamble. */
bool bl_is_seen_again(const bl_sighting *seen, const bl_sighting *now);

#endif
