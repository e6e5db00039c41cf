#include "diagnosis/skips.h"

#include "core/text.h"

const char *const bl_skip_reason_names[BL_N_SKIP_REASONS] = {
    [BL_SKIP_OTHER_USER] = "other-user", [BL_SKIP_STREAMS] = "streams",
    [BL_SKIP_40_MHZ] = "40-mhz",         [BL_SKIP_GREENFIELD] = "greenfield",
    [BL_SKIP_VHT] = "802.11ac",          [BL_SKIP_OTHER_HT] = "other-802.11n"};

void bl_skips_describe(const bl_skips *skips, char *text, size_t size)
{
    static const char *const phrases[BL_N_SKIP_REASONS] = {
        [BL_SKIP_OTHER_USER] = "of other users",
        [BL_SKIP_STREAMS] = "with more streams than antennas",
        [BL_SKIP_40_MHZ] = "of 40 MHz",
        [BL_SKIP_GREENFIELD] = "greenfield",
        [BL_SKIP_VHT] = "of 802.11ac",
        [BL_SKIP_OTHER_HT] = "with a damaged or unsupported HT-SIG"};
    const char *comma = "";
    for (int reason = BL_SKIP_NONE + 1; reason < BL_N_SKIP_REASONS; reason++) {
        if (skips->counts[reason]) {
            bl_text_append(text, size, "%s%ju %s", comma, (uintmax_t)skips->counts[reason],
                           phrases[reason]);
            comma = ", ";
        }
    }
}
