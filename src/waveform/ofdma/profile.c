#include "waveform/ofdma/profile.h"

#include "core/error.h"
#include "core/numeric.h"
#include "waveform/ofdm/profile.h"

/* The published cell (see layout.h) has 4000 symbols a second, and 8 subchannels for each user. */
enum { SYMBOL_RATE_HZ = 4000, USER_SUBCHANNELS = 8 };

/*
 * The other defaults are this project's choices: frames of 20 ms, runs of 80 ms, and a target for
 * power control just above what the highest MCS needs.
 */
enum { FRAME_SYMBOLS = 80, RUN_FRAMES = 4, TARGET_SINR_DB = 30 };
static const double uplink_offset_hz = -45e6;

static void resolve_cell(bl_cell_profile *c, int n_used)
{
    c->symbol_rate_hz = c->symbol_rate_hz ? c->symbol_rate_hz : SYMBOL_RATE_HZ;
    c->frame_symbols = c->frame_symbols ? c->frame_symbols : FRAME_SYMBOLS;
    c->user_subchannels = c->user_subchannels ? c->user_subchannels : USER_SUBCHANNELS;
    c->n_blocks = c->n_blocks ? c->n_blocks : n_used / c->user_subchannels;
    c->share = BL_MAX(c->share, 1);
    c->target_sinr_db = c->target_sinr_db ? c->target_sinr_db : TARGET_SINR_DB;
    if (!c->uplink_offset_hz && !c->has_uplink_offset && c->duplex == BL_DUPLEX_FDD)
        c->uplink_offset_hz = uplink_offset_hz;
    if (c->uplink == BL_UPLINK_MC_CDMA) {
        c->ofdma_frames = c->ofdma_frames ? c->ofdma_frames : RUN_FRAMES;
        c->cdma_frames = c->cdma_frames ? c->cdma_frames : RUN_FRAMES;
    }
}

bl_profile bl_ofdma_profile_resolve(const bl_profile *profile)
{
    bl_profile resolved = bl_ofdm_profile_resolve(profile);
    resolve_cell(&resolved.cell, bl_profile_n_used(&resolved));
    return resolved;
}

static bool has_cell_keys(const bl_cell_profile *c)
{
    return c->symbol_rate_hz || c->frame_symbols || c->user_subchannels || c->n_blocks ||
           c->share || c->duplex || c->uplink_offset_hz || c->loop_timing || c->target_sinr_db ||
           c->uplink || c->ofdma_frames || c->cdma_frames || c->cdma_mcs;
}

bool bl_ofdma_profile_check(const bl_profile *profile, bl_error *error)
{
    if (profile->waveform != BL_WAVEFORM_OFDMA && has_cell_keys(&profile->cell))
        return bl_fail(error, "the cell's keys need `waveform = ofdma`, and this profile is %s",
                       bl_profile_name(profile));
    return true;
}

double bl_ofdma_rate_hz(const bl_profile *p)
{
    return p->cell.symbol_rate_hz * (p->n_fft + p->n_prefix);
}
