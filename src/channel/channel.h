/* What the library's simulators may ask beyond <beamloop/channel.h>. channel.c has the model. */
#ifndef BEAMLOOP_CHANNEL_CHANNEL_H
#define BEAMLOOP_CHANNEL_CHANNEL_H

#include <beamloop/channel.h>

/* Every source gets paths of equal mean power at these delays. With none, tau and the echo apply.
 */
bl_channel *bl_channel_create_with_delays(const bl_channel_config *config,
                                          const bl_numbers *delays_samples, bl_error *error);

/* A sender with several antennas, which share its oscillator and signal_power. */
typedef struct {
    int n_inputs;        /* 1 to BL_MAX_ANTENNAS */
    const bl_cf32 *taps; /* [input][antenna][tap]; or NULL, and each input draws its own paths */
    int n_taps;
} bl_channel_sender;

bl_channel *bl_channel_create_mimo(const bl_channel_config *config,
                                   const bl_numbers *delays_samples,
                                   const bl_channel_sender *sender, bl_error *error);

#endif
