#include "multiuser/detectors.h"

#include "core/error.h"
#include "core/text.h"

const char *const bl_detector_names[] = {
    "",     "iterative-gsc", "partial-gsc", "recursive-gsc", "bootstrap", "decorrelator",
    "mmse", "matched",       NULL};
const char *const bl_chip_weight_names[] = {"mrc", "egc", NULL};

enum { MC = 1 << BL_WAVEFORM_MC_CDMA };

/* Each holds a bit for each waveform. */
static const struct {
    int serves, needs_users;
} rules[BL_DETECTOR_COUNT] = {
    [BL_DETECTOR_ITERATIVE_GSC] = {MC, 0}, [BL_DETECTOR_PARTIAL_GSC] = {MC, MC},
    [BL_DETECTOR_RECURSIVE_GSC] = {MC, 0}, [BL_DETECTOR_BOOTSTRAP] = {MC, MC},
    [BL_DETECTOR_DECORRELATOR] = {MC, MC}, [BL_DETECTOR_MMSE] = {MC, MC},
    [BL_DETECTOR_MATCHED] = {MC, 0},
};

bl_detector_kind bl_detector_for(bl_waveform_kind waveform, bl_detector_kind detector)
{
    return detector || waveform != BL_WAVEFORM_MC_CDMA ? detector : BL_DETECTOR_ITERATIVE_GSC;
}

bool bl_detector_check(const bl_multiuser *u, bl_waveform_kind waveform, int n_codes, int user,
                       bl_error *error)
{
    if ((unsigned)u->detector >= BL_DETECTOR_COUNT ||
        (unsigned)u->chip_weights > BL_CHIPS_EQUAL_GAIN)
        return bl_fail(error, "unknown detector or chip weights");
    if (!n_codes)
        return (!u->detector && !u->n_users && !u->chip_weights) ||
               bl_fail(error,
                       "a detector and a count of users need a CDMA profile, such as mc-cdma");
    const bl_detector_kind detector = bl_detector_for(waveform, u->detector);
    const char *name = bl_detector_names[detector];
    if (!(rules[detector].serves & 1 << waveform)) {
        char names[400] = "";
        for (int d = 0; d < BL_DETECTOR_COUNT; d++)
            if (rules[d].serves & 1 << waveform)
                bl_text_append(names, sizeof names, "%s%s", *names ? ", " : "",
                               bl_detector_names[d]);
        return bl_fail(error, "this profile has no detector %s, but %s", name, names);
    }
    if (u->chip_weights && detector != BL_DETECTOR_MATCHED)
        return bl_fail(error, "chip weights go with the matched detector, not %s", name);
    if (user >= n_codes)
        return bl_fail(error, "there is no user %d: the profile has codes for users 0 to %d", user,
                       n_codes - 1);
    if (u->n_users < 0 || u->n_users > n_codes)
        return bl_fail(error, "the load is too high: the profile has codes for %d users, not %d",
                       n_codes, u->n_users);
    if (u->n_users && user >= u->n_users)
        return bl_fail(error, "user %d is not among the %d users, who count from 0", user,
                       u->n_users);
    return u->n_users || !(rules[detector].needs_users & 1 << waveform) ||
           bl_fail(error, "the %s detector must know how many users there are: give --users", name);
}
