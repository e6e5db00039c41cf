#include "waveform/profile.h"

#include "coding/mapper.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/settings.h"
#include "core/text.h"
#include "multiuser/codes.h"
#include "multiuser/spreading.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { FILE_VERSION = 1, CENTRE = BL_MAX_FFT / 2 };

static const char *const mcs_names[] = {"bpsk-1/2",  "qpsk-1/2",   "qpsk-3/4",  "16qam-1/2",
                                        "16qam-3/4", "64qam-2/3",  "64qam-3/4", "256qam-3/4",
                                        "bpsk-3/4",  "dbpsk-1/2",  "dqpsk-1/2", "d8psk-1/2",
                                        "64qam-5/6", "256qam-5/6", NULL};

static const char *const duplex_names[] = {"fdd", "tdd", NULL};
static const char *const uplink_names[] = {"ofdma", "mc-cdma", NULL};
static const char *const pilot_names[] = {"sparse", "dense", NULL};
static const char *const shaping_names[] = {"", "none", "rrc", NULL};
const char *const bl_scheme_names[] = {"none", "beamform", "bstd",  "sttd",
                                       "ssts", "dsts",     "dssts", NULL};

const char *const bl_profile_names[] = {
    "ofdm", "wifi", "ofdma", "mc-cdma", "mc-ds-cdma", "mt-cdma", "ofdm-fast", "ofdma-fast", NULL};
/* The same in order: the waveforms, then their variations. */
static const struct {
    bl_waveform_kind waveform;
    bool multitone, dense_pilots;
} named_profiles[] = {{BL_WAVEFORM_OFDM, false, false},       {BL_WAVEFORM_WIFI, false, false},
                      {BL_WAVEFORM_OFDMA, false, false},      {BL_WAVEFORM_MC_CDMA, false, false},
                      {BL_WAVEFORM_MC_DS_CDMA, false, false}, {BL_WAVEFORM_MC_DS_CDMA, true, false},
                      {BL_WAVEFORM_OFDM, false, true},        {BL_WAVEFORM_OFDMA, false, true}};
static const char *const switch_names[] = {"on", "off", NULL};

#define CELL_KEY(name, type, field, min, max, choices)                                           \
    {                                                                                            \
        name, BL_SETTING_##type, offsetof(bl_profile, cell.field), min, max, choices, NULL, NULL \
    }

/* Keys without a type have parsers of their own; their rows serve the suggestions. */
static const bl_setting keys[] = {
    {.name = "waveform"},
    {.name = "pilots"},
    {.name = "differential", BL_SETTING_FLAG, offsetof(bl_profile, differential)},
    {.name = "fft", BL_SETTING_INT, offsetof(bl_profile, n_fft), BL_MIN_FFT, BL_MAX_FFT},
    {.name = "prefix", BL_SETTING_INT, offsetof(bl_profile, n_prefix), 0, BL_MAX_FFT},
    CELL_KEY("symbol_rate", NUMBER, symbol_rate_hz, 100, 1e6, NULL),
    CELL_KEY("frame_symbols", INT, frame_symbols, 20, 400, NULL),
    CELL_KEY("user_subchannels", INT, user_subchannels, 4, 256, NULL),
    CELL_KEY("blocks", INT, n_blocks, 1, 256, NULL),
    CELL_KEY("share", INT, share, 1, 4, NULL),
    CELL_KEY("duplex", CHOICE, duplex, 0, 0, duplex_names),
    CELL_KEY("uplink_offset", NUMBER, uplink_offset_hz, -1e10, 1e10, NULL),
    CELL_KEY("loop_timing", CHOICE, loop_timing, 0, 0, switch_names),
    CELL_KEY("target_sinr_db", NUMBER, target_sinr_db, 3, 60, NULL),
    CELL_KEY("uplink", CHOICE, uplink, 0, 0, uplink_names),
    CELL_KEY("ofdma_frames", INT, ofdma_frames, 1, 255, NULL),
    CELL_KEY("cdma_frames", INT, cdma_frames, 1, 255, NULL),
    CELL_KEY("cdma_mcs", CHOICE, cdma_mcs, 0, 0, mcs_names),
    {.name = "code", BL_SETTING_CHOICE, offsetof(bl_profile, cdma.code), 0, 0, bl_code_names},
    BL_KEY(bl_profile, "chips", INT, cdma.n_chips, 1, BL_MAX_CHIPS),
    BL_KEY(bl_profile, "fingers", INT, cdma.n_fingers, 1, BL_MAX_CHIPS),
    BL_KEY(bl_profile, "substreams", INT, cdma.n_substreams, 1, BL_MAX_SUBSTREAMS),
    BL_KEY(bl_profile, "subcarriers_per_bit", INT, cdma.n_copies, 1, BL_MAX_COPIES),
    BL_KEY(bl_profile, "spacing", INT, cdma.spacing, 1, 4 * BL_MAX_CHIPS),
    BL_KEY(bl_profile, "chip_samples", INT, cdma.chip_samples, 1, 128),
    {.name = "shaping", BL_SETTING_CHOICE, offsetof(bl_profile, cdma.shaping), 0, 0, shaping_names},
    BL_KEY(bl_profile, "rolloff", NUMBER, cdma.rolloff, 0.1, 1),
    {.name = "scheme", BL_SETTING_CHOICE, offsetof(bl_profile, scheme), 0, 0, bl_scheme_names},
    {.name = "subcarriers"},
    {.name = "version"},
    {0},
};

static const bl_profile defaults = {.waveform = BL_WAVEFORM_OFDM, .n_prefix = -1};

static bool mark_range(bool *used, const char *range, bl_error *error)
{
    char *end = NULL;
    const long low = strtol(range, &end, 10);
    long high = low;
    bool ok = end != range;
    while (*end == ' ')
        end++;
    if (ok && !strncmp(end, "..", 2)) {
        const char *second = end + 2;
        high = strtol(second, &end, 10);
        ok = end != second;
    }
    if (!ok || *end || low > high)
        return bl_fail(error, "'%s' is not a range such as -100..-1", range);
    if (low < -CENTRE || high >= CENTRE)
        return bl_fail(error, "'%s' lies outside even the largest FFT", range);
    for (long k = low; k <= high; k++)
        used[CENTRE + k] = true;
    return true;
}

void bl_mark_middle(bool *used, int count)
{
    for (int k = 1; k <= count / 2; k++)
        used[CENTRE + k] = used[CENTRE - k] = true;
}

/* Either a count, placed around DC, or a list of ranges. */
static bool set_subcarriers(bl_profile *profile, const char *text, bl_error *error)
{
    bool used[BL_MAX_FFT] = {0};
    char copy[16384], *rest = copy;
    if (snprintf(copy, sizeof copy, "%s", text) >= (int)sizeof copy)
        return bl_fail(error, "the list is longer than %zu characters", sizeof copy - 1);
    if (strstr(text, "..")) {
        for (char *range; (range = bl_text_next(&rest, ","));)
            if (!mark_range(used, range, error))
                return false;
    } else {
        const bl_setting rule = {.type = BL_SETTING_INT, .min = 2, .max = BL_MAX_FFT - 2};
        int count = 0;
        if (!bl_setting_store(&rule, &count, text, error))
            return bl_fail_in(error, "give a count, or ranges such as -100..-1, 1..100");
        if (count % 2)
            return bl_fail(error, "%d is odd, but a count is split evenly around DC", count);
        bl_mark_middle(used, count);
    }
    memcpy(profile->used, used, sizeof used);
    return true;
}

static bool set_waveform(bl_profile *profile, const char *name, bl_error *error)
{
    const int index = bl_parse_choice(name, bl_profile_names, error);
    if (index < 0)
        return false;
    profile->waveform = named_profiles[index].waveform;
    profile->cdma.multitone = named_profiles[index].multitone;
    profile->dense_pilots |= named_profiles[index].dense_pilots;
    return true;
}

static bool set_pilots(bl_profile *profile, const char *name, bl_error *error)
{
    const int index = bl_parse_choice(name, pilot_names, error);
    profile->dense_pilots = index < 0 ? profile->dense_pilots : index;
    return index >= 0;
}

bool bl_profile_set(bl_profile *profile, const char *key, const char *value, bl_error *error)
{
    if (!BL_GIVEN(error, profile && key && value))
        return false;
    if (bl_names_match(key, "waveform"))
        return set_waveform(profile, value, error) || bl_fail_in(error, "waveform");
    if (bl_names_match(key, "pilots"))
        return set_pilots(profile, value, error) || bl_fail_in(error, "pilots");
    if (bl_names_match(key, "version"))
        return bl_check_version(value, FILE_VERSION, error);
    if (bl_names_match(key, "subcarriers"))
        return set_subcarriers(profile, value, error) || bl_fail_in(error, "subcarriers");
    if (!bl_settings_set(keys, profile, key, value, error))
        return false;
    profile->cell.has_uplink_offset |= bl_names_match(key, "uplink_offset");
    return true;
}

bool bl_profile_check_numbers(const bl_profile *profile, bl_error *error)
{
    return bl_settings_check_numbers(keys, profile, error);
}

static bool on_key(void *profile, const char *section, const char *key, const char *value,
                   bl_error *error)
{
    return bl_ini_only_section(section, "profile", error) &&
           (!*key || bl_profile_set(profile, key, value, error));
}

bool bl_profile_load(bl_profile *profile, const char *name_or_path, bl_error *error)
{
    if (!BL_GIVEN(error, profile && name_or_path))
        return false;
    *profile = defaults;
    if (bl_profile_set(profile, "waveform", name_or_path, error))
        return true;
    if (!strpbrk(name_or_path, "./") && access(name_or_path, F_OK) != 0)
        return bl_fail_in(error, "no such profile or file");
    return bl_ini_read(name_or_path, on_key, profile, error);
}

bl_mcs bl_ht_mcs(int index)
{
    static const bl_mcs list[BL_HT_MCS_PER_STREAM] = {
        BL_MCS_BPSK_1_2,  BL_MCS_QPSK_1_2,  BL_MCS_QPSK_3_4,  BL_MCS_16QAM_1_2,
        BL_MCS_16QAM_3_4, BL_MCS_64QAM_2_3, BL_MCS_64QAM_3_4, BL_MCS_64QAM_5_6};
    return list[index % BL_HT_MCS_PER_STREAM];
}

int bl_ht_index(bl_mcs mcs, int n_streams)
{
    for (int i = 0; i < BL_HT_MCS_PER_STREAM; i++)
        if (bl_ht_mcs(i) == mcs)
            return i + BL_HT_MCS_PER_STREAM * (BL_MAX(n_streams, 1) - 1);
    return -1;
}

double bl_ht_mbps(int index, bool short_guard)
{
    static const int bits_per_symbol[BL_HT_MCS_PER_STREAM] = {26, 52, 78, 104, 156, 208, 234, 260};
    const double symbol_us = short_guard ? 3.6 : 4;
    return bl_ht_n_streams(index) * bits_per_symbol[index % BL_HT_MCS_PER_STREAM] / symbol_us;
}

int bl_profile_n_used(const bl_profile *profile)
{
    int count = 0;
    for (int i = 0; i < BL_MAX_FFT; i++)
        count += profile->used[i];
    return count;
}

const char *bl_profile_name(const bl_profile *profile)
{
    if (!BL_GIVEN(NULL, profile))
        return NULL;
    for (int i = 0; i < BL_COUNT(named_profiles); i++)
        if (named_profiles[i].waveform == profile->waveform &&
            named_profiles[i].dense_pilots == profile->dense_pilots &&
            named_profiles[i].multitone == profile->cdma.multitone)
            return bl_profile_names[i];
    return (unsigned)profile->waveform <= BL_WAVEFORM_MC_DS_CDMA
               ? bl_profile_names[profile->waveform]
               : "unknown";
}

const char *bl_mcs_name(bl_mcs mcs)
{
    return (unsigned)mcs < BL_N_MCS ? mcs_names[mcs] : NULL;
}

int bl_mcs_wifi_mbps(bl_mcs mcs)
{
    static const int mbps[BL_N_MCS] = {6, 12, 18, 24, 36, 48, 54, 0, 9};
    return (unsigned)mcs < BL_N_MCS ? mbps[mcs] : 0;
}

bool bl_profile_has_mcs(const bl_profile *profile, bl_mcs mcs)
{
    if (profile->waveform == BL_WAVEFORM_WIFI)
        return bl_mcs_wifi_mbps(mcs) > 0;
    if (profile->waveform == BL_WAVEFORM_MC_DS_CDMA)
        return (unsigned)mcs <= BL_MCS_QPSK_3_4 || mcs == BL_MCS_BPSK_3_4 ||
               (bl_mcs_is_differential(mcs) && !bl_scheme_spreads(profile->scheme));
    if (mcs == BL_MCS_64QAM_5_6 || mcs == BL_MCS_256QAM_5_6)
        return profile->waveform == BL_WAVEFORM_OFDM && !profile->differential;
    return (unsigned)mcs <= (profile->differential ? BL_MCS_QPSK_3_4 : BL_MCS_256QAM_3_4);
}

bool bl_mcs_parse(const bl_profile *profile, const char *text, bl_mcs *mcs, bl_error *error)
{
    if (!BL_GIVEN(error, profile && text && mcs))
        return false;
    const char *names[BL_N_MCS + 1] = {0};
    for (bl_mcs i = 0; i < BL_N_MCS; i++) {
        char mbps[16];
        snprintf(mbps, sizeof mbps, "%d", bl_mcs_wifi_mbps(i));
        names[i] = bl_profile_has_mcs(profile, i) ? mcs_names[i] : "";
        if (profile->waveform == BL_WAVEFORM_WIFI && *names[i] && !strcmp(text, mbps))
            text = names[i];
    }
    const int index = bl_parse_choice(text, names, error);
    if (index >= 0)
        *mcs = (bl_mcs)index;
    return index >= 0;
}
