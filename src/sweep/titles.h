/* What a plot calls a sweep's keys. */
#ifndef BEAMLOOP_SWEEP_TITLES_H
#define BEAMLOOP_SWEEP_TITLES_H

/* With its unit, such as "Doppler shift (Hz)". A key that needs no other name is its own title. */
const char *bl_sweep_key_title(const char *key);

#endif
