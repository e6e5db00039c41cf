/* The table of error-correcting codes. */
#ifndef BEAMLOOP_CODING_CODES_H
#define BEAMLOOP_CODING_CODES_H

#include "coding/fec.h"

/* Indexed by bl_fec_kind; ends with NULL. */
extern const char *const bl_fec_names[];

const bl_fec *bl_fec_of(bl_fec_kind kind);

#endif
