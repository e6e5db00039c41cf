/* What the library's simulators may ask beyond <beamloop/channel.h>. channel.c has the model. */
#ifndef BEAMLOOP_CHANNEL_CHANNEL_H
#define BEAMLOOP_CHANNEL_CHANNEL_H

#include <beamloop/channel.h>

/* Every source gets paths of equal mean power at these delays. With none, tau and the echo apply.
 */
bl_channel *bl_channel_create_with_delays(const bl_channel_config *config,
                                          const bl_numbers *delays_samples, bl_error *error);

#endif
