/* A profile's names and keys. Each family has its defaults and rules, and modem/ joins those. */
#ifndef BEAMLOOP_WAVEFORM_PROFILE_H
#define BEAMLOOP_WAVEFORM_PROFILE_H

#include <beamloop/profile.h>

/* The built-in profiles. */
extern const char *const bl_profile_names[];

static inline bool bl_waveform_is_cdma(bl_waveform_kind waveform)
{
    return waveform == BL_WAVEFORM_MC_CDMA || waveform == BL_WAVEFORM_MC_DS_CDMA;
}

bool bl_profile_has_mcs(const bl_profile *profile, bl_mcs mcs);

/* 802.11n numbers its MCS from 0 to 31: eight of ours, on one to four streams. */
enum { BL_N_HT_MCS = 32, BL_HT_MCS_PER_STREAM = 8 };

bl_mcs bl_ht_mcs(int index);

static inline int bl_ht_n_streams(int index)
{
    return index / BL_HT_MCS_PER_STREAM + 1;
}

/* -1 if 802.11n lacks the MCS. 0 streams are 1, as in bl_mode. */
int bl_ht_index(bl_mcs mcs, int n_streams);

double bl_ht_mbps(int index, bool short_guard);

/* Of the subcarriers. */
int bl_profile_n_used(const bl_profile *profile);

/* Marks so many subcarriers around DC, in a list like bl_profile's `used`. */
void bl_mark_middle(bool *used, int count);

extern const char *const bl_scheme_names[];

static inline bool bl_scheme_is_differential(bl_scheme scheme)
{
    return scheme == BL_SCHEME_DSTS || scheme == BL_SCHEME_DSSTS;
}

/* Whether its subarrays share each symbol, through a space-time code. */
static inline bool bl_scheme_spreads(bl_scheme scheme)
{
    return scheme >= BL_SCHEME_STTD;
}

/* Part of bl_profile_check: refuses a real number that no key could have set. */
bool bl_profile_check_numbers(const bl_profile *profile, bl_error *error);

#endif
