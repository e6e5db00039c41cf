/* libmatio gives zeros for what a cut file lacks, and skips zlib's checksums. This finds both. */
#ifndef BEAMLOOP_RADIO_FILE_MAT_CHECK_H
#define BEAMLOOP_RADIO_FILE_MAT_CHECK_H

#include "radio/span.h"

/* For one variable, unpacked. It is also the limit of MATLAB's formats before v7.3. */
#define BL_MAX_MAT_BYTES (UINT64_C(2) << 30)

/* Checks a file of version 5 to 7, and passes any other. interrupted may be NULL. */
bool bl_mat_check(const bl_span *file, bool (*interrupted)(void), bl_error *error);

#endif
