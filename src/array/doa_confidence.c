/* Holds the mean confidence of a user's bearings against a threshold. See doa_confidence.h. */
#include "array/doa_confidence.h"

enum { AVERAGED_FRAMES = 10 }; /* so that one fade, even to a confidence of 0, raises no alarm */

bool bl_confidence_alarm_add(bl_confidence_alarm *a, const bl_bearings *bearings)
{
    if (!bearings->count || a->raised)
        return false;
    a->sum += bearings->confidence;
    if (++a->count < AVERAGED_FRAMES)
        return false;
    a->mean = a->sum / AVERAGED_FRAMES;
    a->sum = a->count = 0;
    a->raised = a->mean < BL_DOUBTFUL_CONFIDENCE;
    return a->raised;
}
