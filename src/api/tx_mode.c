#include "api/tx_mode.h"

#include "core/error.h"
#include "core/numeric.h"
#include "waveform/profile.h"

#include <stdlib.h>
#include <string.h>

/* What follows the prefix of an 802.11n MCS, or NULL. */
static const char *ht_number(const char *text)
{
    static const char *const prefixes[] = {"ht-", "ht", "mcs"};
    for (int i = 0; i < BL_COUNT(prefixes); i++)
        if (!strncmp(text, prefixes[i], strlen(prefixes[i])))
            return text + strlen(prefixes[i]);
    return NULL;
}

static bool read_ht_mcs(const char *number, bl_mcs *mcs, bl_mode *mode, bl_error *error)
{
    const size_t n_digits = strspn(number, "0123456789");
    const long index = n_digits && !number[n_digits] ? strtol(number, NULL, 10) : BL_N_HT_MCS;
    if (index >= BL_N_HT_MCS)
        return bl_fail(error, "802.11n has MCS 0 to %d: write ht-7, for example", BL_N_HT_MCS - 1);
    const int n_streams = bl_ht_n_streams((int)index);
    if (mode->n_streams && mode->n_streams != n_streams)
        return bl_fail(error, "ht-%ld has %d stream%s, but {{streams}} is %d", index, n_streams,
                       n_streams > 1 ? "s" : "", mode->n_streams);
    *mcs = bl_ht_mcs((int)index);
    mode->n_streams = n_streams;
    return true;
}

static bool read_mcs(const char *text, const bl_profile *profile, bl_mcs *mcs, bl_mode *mode,
                     bl_error *error)
{
    if (profile->waveform != BL_WAVEFORM_WIFI)
        return bl_mcs_parse(profile, text, mcs, error);
    if (ht_number(text))
        return read_ht_mcs(ht_number(text), mcs, mode, error);
    if (!strcmp(text, bl_mcs_name(BL_MCS_64QAM_5_6))) {
        *mcs = BL_MCS_64QAM_5_6;
        return true;
    }
    return bl_mcs_parse(profile, text, mcs, error);
}

bool bl_options_read_mode(const bl_options *o, const bl_profile *profile, bl_mcs *mcs,
                          bl_mode *mode, bl_error *error)
{
    *mcs = BL_MCS_QPSK_1_2;
    *mode = o->mode;
    mode->stbc = (uint8_t)o->n_stbc_streams;
    mode->aggregated = o->n_aggregate_packets > 0;
    if (o->mcs && !read_mcs(o->mcs, profile, mcs, mode, error))
        return bl_fail_in(error, "{{mcs}}");
    const bool needs_ht = mode->short_guard || mode->stbc || mode->aggregated;
    if (profile->waveform != BL_WAVEFORM_WIFI)
        return !needs_ht ||
               bl_fail(error, "{{short-guard}}, {{stbc}} and {{aggregate}} need {{profile wifi}}");
    mode->ht = needs_ht || mode->code || mode->n_streams || *mcs == BL_MCS_64QAM_5_6;
    return !mode->ht || bl_ht_index(*mcs, 1) >= 0 ||
           bl_fail(error, "{{mcs}}: these options need 802.11n, and 802.11n has no MCS %s",
                   bl_mcs_name(*mcs));
}
