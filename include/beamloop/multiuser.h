/* How a CDMA receiver deals with the other users. */
#ifndef BEAMLOOP_MULTIUSER_H
#define BEAMLOOP_MULTIUSER_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

typedef enum {
    BL_DETECTOR_DEFAULT, /* the waveform's usual one */
    BL_DETECTOR_ITERATIVE_GSC,
    BL_DETECTOR_PARTIAL_GSC,
    BL_DETECTOR_RECURSIVE_GSC,
    BL_DETECTOR_BOOTSTRAP,
    BL_DETECTOR_DECORRELATOR,
    BL_DETECTOR_MMSE,
    BL_DETECTOR_MATCHED,
    BL_DETECTOR_COUNT
} bl_detector_kind;

typedef enum { BL_CHIPS_MAXIMAL_RATIO, BL_CHIPS_EQUAL_GAIN } bl_chip_weights;

/* Zero is each field's default. */
typedef struct {
    bl_detector_kind detector;
    int n_users;                  /* the receiver may know the codes of users 0 to n_users - 1 */
    bl_chip_weights chip_weights; /* of the matched detector */
} bl_multiuser;

BL_END_DECLS
#endif
