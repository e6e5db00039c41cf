/* The table of error-correcting codes. */
#ifndef BEAMLOOP_CODING_CODES_H
#define BEAMLOOP_CODING_CODES_H

#include "coding/fec.h"

const bl_fec *bl_fec_of(bl_fec_kind kind);

#endif
