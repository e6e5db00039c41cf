/* The names of the multiuser detectors, and the checks of their settings. */
#include "multiuser/detectors.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "multiuser/subspace_tracker.h"

const char *const bl_detector_names[] = {
    "",        "iterative-gsc", "partial-gsc", "recursive-gsc", "bootstrap", "decorrelator", "mmse",
    "matched", "isr",           "mrc",         "msinr",         "mvdr",      "mpdr",         "lms",
    "rls",     "blind",         "group-blind", "correlator",    NULL};
const char *const bl_chip_weight_names[] = {"mrc", "egc", NULL};

const char *const bl_subspace_names[] = {"evd", "pastd", "nahj", "evd-mdl", NULL};

enum { MC = 1 << BL_WAVEFORM_MC_CDMA, DS = 1 << BL_WAVEFORM_MC_DS_CDMA };

/* Each holds a bit for each waveform. */
static const struct {
    int serves, needs_users;
} rules[BL_DETECTOR_COUNT] = {
    [BL_DETECTOR_ITERATIVE_GSC] = {MC, 0}, [BL_DETECTOR_PARTIAL_GSC] = {MC, MC},
    [BL_DETECTOR_RECURSIVE_GSC] = {MC, 0}, [BL_DETECTOR_BOOTSTRAP] = {MC, MC},
    [BL_DETECTOR_DECORRELATOR] = {MC, MC}, [BL_DETECTOR_MMSE] = {MC | DS, MC},
    [BL_DETECTOR_MATCHED] = {MC, 0},       [BL_DETECTOR_ISR] = {DS, 0},
    [BL_DETECTOR_MRC] = {DS, 0},           [BL_DETECTOR_MSINR] = {DS, 0},
    [BL_DETECTOR_MVDR] = {DS, 0},          [BL_DETECTOR_MPDR] = {DS, 0},
    [BL_DETECTOR_LMS] = {DS, 0},           [BL_DETECTOR_RLS] = {DS, 0},
    [BL_DETECTOR_BLIND] = {MC | DS, 0},    [BL_DETECTOR_GROUP_BLIND] = {MC | DS, MC | DS},
};

bl_detector_kind bl_detector_for(bl_waveform_kind waveform, bl_detector_kind detector)
{
    return detector                          ? detector
           : waveform == BL_WAVEFORM_MC_CDMA ? BL_DETECTOR_ITERATIVE_GSC
                                             : BL_DETECTOR_ISR;
}

static bool has_options(const bl_multiuser *u)
{
    return u->chip_weights || u->per_subcarrier || u->chip_based || u->n_pic_passes ||
           u->decorrelating || u->subspace;
}

static bool check_options(const bl_multiuser *u, bl_waveform_kind waveform, bl_detector_kind d,
                          bl_error *error)
{
    const bool trained = d == BL_DETECTOR_LMS || d == BL_DETECTOR_RLS;
    const bool optimum =
        waveform == BL_WAVEFORM_MC_DS_CDMA && (d == BL_DETECTOR_MSINR || d == BL_DETECTOR_MVDR ||
                                               d == BL_DETECTOR_MMSE || d == BL_DETECTOR_MPDR);
    const struct {
        bool given, fits;
        const char *option, *detectors;
    } options[] = {
        {u->chip_weights, d == BL_DETECTOR_MATCHED, "{{chip-weights}}", "matched"},
        {u->per_subcarrier, optimum, "{{per-subcarrier}}",
         "msinr, mvdr, mpdr and mc-ds-cdma's mmse"},
        {u->chip_based, trained, "{{chip-based}}", "lms and rls"},
        {u->n_pic_passes, trained || (optimum && d == BL_DETECTOR_MMSE), "{{pic}}",
         "lms, rls and mc-ds-cdma's mmse"},
        {u->decorrelating, d == BL_DETECTOR_BLIND, "{{decorrelating}}", "blind"},
        {u->subspace, bl_detector_is_subspace(d), "{{subspace}}", "blind and group-blind"},
    };
    for (int i = 0; i < BL_COUNT(options); i++)
        if (options[i].given && !options[i].fits)
            return bl_fail(error, "%s goes with %s, not %s", BL_SPELT(options[i].option),
                           options[i].detectors, bl_detector_names[d]);
    if (u->n_pic_passes && u->per_subcarrier)
        return bl_fail(error,
                       "{{pic}} weighs the subcarriers jointly: leave out {{per-subcarrier}}");
    if ((unsigned)u->subspace > BL_SUBSPACE_EVD_MDL || u->n_pic_passes < 0 ||
        u->n_pic_passes > BL_MAX_PIC_PASSES)
        return bl_fail(error, "unknown subspace method, or more than %d passes", BL_MAX_PIC_PASSES);
    return u->n_users || (!u->n_pic_passes && !bl_subspace_is_tracked(u->subspace)) ||
           bl_fail(error, "%s must know how many users there are: give {{users}}",
                   u->subspace ? "a subspace tracker" : "cancellation");
}

static bool check_downlink(const bl_multiuser *u, bl_error *error)
{
    if (has_options(u) || (u->detector && u->detector != BL_DETECTOR_CORRELATOR &&
                           u->detector != BL_DETECTOR_DECORRELATOR))
        return bl_fail(
            error,
            "a transmit scheme's detectors are correlator and decorrelator, with no options");
    return u->detector != BL_DETECTOR_DECORRELATOR || u->n_users ||
           bl_fail(error, "the decorrelator must know how many users there are: give {{users}}");
}

static bool check_users(const bl_multiuser *u, int n_codes, int user, bl_error *error)
{
    if (user >= n_codes)
        return bl_fail(error, "there is no user %d: the profile has codes for users 0 to %d", user,
                       n_codes - 1);
    if (u->n_users < 0 || u->n_users > n_codes)
        return bl_fail(error, "the load is too high: the profile has codes for %d users, not %d",
                       n_codes, u->n_users);
    if (u->n_users && user >= u->n_users)
        return bl_fail(error, "user %d is not among the %d users, who count from 0", user,
                       u->n_users);
    return true;
}

bool bl_detector_check_scheme(const bl_multiuser *u, int n_codes, int user, bl_error *error)
{
    return check_downlink(u, error) && check_users(u, n_codes, user, error);
}

bool bl_detector_check(const bl_multiuser *u, bl_waveform_kind waveform, int n_codes, int user,
                       bl_error *error)
{
    if ((unsigned)u->detector >= BL_DETECTOR_COUNT ||
        (unsigned)u->chip_weights > BL_CHIPS_EQUAL_GAIN)
        return bl_fail(error, "unknown detector or chip weights");
    if (!n_codes)
        return (!u->detector && !u->n_users && !has_options(u)) ||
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
    if (!check_options(u, waveform, detector, error))
        return false;
    if (!check_users(u, n_codes, user, error))
        return false;
    return u->n_users || !(rules[detector].needs_users & 1 << waveform) ||
           bl_fail(error, "the %s detector must know how many users there are: give {{users}}",
                   name);
}
