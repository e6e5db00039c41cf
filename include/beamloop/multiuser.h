/* How a CDMA receiver deals with the other users. */
#ifndef BEAMLOOP_MULTIUSER_H
#define BEAMLOOP_MULTIUSER_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

enum { BL_MAX_PIC_PASSES = 8 };

/* As a receiver's user: all of users 0 to n_users - 1. Without codes it is the same as -1. */
enum { BL_EVERY_USER = -2 };

typedef enum {
    BL_DETECTOR_DEFAULT, /* the waveform's usual one */
    BL_DETECTOR_ITERATIVE_GSC,
    BL_DETECTOR_PARTIAL_GSC,
    BL_DETECTOR_RECURSIVE_GSC,
    BL_DETECTOR_BOOTSTRAP,
    BL_DETECTOR_DECORRELATOR,
    BL_DETECTOR_MMSE,
    BL_DETECTOR_MATCHED,
    BL_DETECTOR_ISR,
    BL_DETECTOR_MRC,
    BL_DETECTOR_MSINR,
    BL_DETECTOR_MVDR,
    BL_DETECTOR_MPDR,
    BL_DETECTOR_LMS,
    BL_DETECTOR_RLS,
    BL_DETECTOR_BLIND,
    BL_DETECTOR_GROUP_BLIND,
    BL_DETECTOR_CORRELATOR,
    BL_DETECTOR_COUNT
} bl_detector_kind;

typedef enum { BL_CHIPS_MAXIMAL_RATIO, BL_CHIPS_EQUAL_GAIN } bl_chip_weights;

typedef enum {
    BL_SUBSPACE_EVD,
    BL_SUBSPACE_PASTD,
    BL_SUBSPACE_NAHJ,
    BL_SUBSPACE_EVD_MDL /* the rank by MDL, rather than AIC */
} bl_subspace_method;

/* Zero is each field's default. */
typedef struct {
    bl_detector_kind detector;
    int n_users;                  /* the receiver may know the codes of users 0 to n_users - 1 */
    bl_chip_weights chip_weights; /* of the matched detector */
    bool per_subcarrier;          /* msinr, mvdr, mmse and mpdr: rather than jointly */
    bool chip_based;              /* lms and rls: they learn the despreading code too */
    int n_pic_passes;             /* lms, rls and mmse: of cancelling the other users */
    bool decorrelating;           /* blind: rather than MMSE */
    bl_subspace_method subspace;  /* blind and group-blind */
} bl_multiuser;

BL_END_DECLS
#endif
