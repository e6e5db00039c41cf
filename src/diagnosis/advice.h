/*
 * The only source of the options in a finding. It names those that turn the run's reading into
 * another, and only if the input and the command accept them and a trial decodes with them.
 */
#ifndef BEAMLOOP_DIAGNOSIS_ADVICE_H
#define BEAMLOOP_DIAGNOSIS_ADVICE_H

#include "diagnosis/inquiry.h"

typedef enum {
    BL_PROOF_NONE,    /* the receiver refuses the reading, or does no better with it */
    BL_PROOF_HEADERS, /* they decode, and their frames outlast the excerpt */
    BL_PROOF_FRAMES
} bl_proof;

typedef struct {
    bl_proof proof;
    bool is_untested; /* no payload that the trial reached lay wholly inside the excerpt */
    char text[200];   /* a clause such as "frames decode with ...", or "" if there is no advice */
} bl_advice;

/* The inquiry's probe must be open. */
bl_advice bl_advise(bl_inquiry *inquiry, const bl_reading *reading);

/* The rates that the run would have had with the reading's profile, and no other change. */
void bl_inquiry_settle_rates(const bl_inquiry *inquiry, bl_reading *reading);

#endif
