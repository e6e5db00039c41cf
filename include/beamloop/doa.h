/* Direction finding from options: what `beamloop doa` runs. */
#ifndef BEAMLOOP_DOA_H
#define BEAMLOOP_DOA_H

#include <beamloop/options.h>

BL_BEGIN_DECLS

typedef struct bl_doa bl_doa;

/* One signal in one interval, as the `bearing` event has it. A later release may add fields. */
typedef struct {
    double time_s; /* at which the interval began */
    int track;
    double degrees, level_dbfs, confidence, offset_hz, bandwidth_hz;
} bl_doa_bearing;

/* It needs `array`, and `radio` or samples. No file is replaced before bl_doa_run. */
bl_doa *bl_doa_open(const bl_options *options, bl_error *error);

/* Reads the radio to its end. on_bearing may be NULL. To find no signal is no failure. */
bool bl_doa_run(bl_doa *doa, void (*on_bearing)(void *context, const bl_doa_bearing *bearing),
                void *context, bl_error *error);

/* Ends bl_doa_run. Any thread may call this, and so may a signal handler. */
void bl_doa_stop(bl_doa *doa);

/* The summary event as JSON, with the bearings of the whole run; NULL before the end. */
const char *bl_doa_summary(const bl_doa *doa);

/* Frees it, and tells whether every output was written. */
bool bl_doa_close(bl_doa *doa, bl_error *error);

BL_END_DECLS

#endif
