#include "waveform/ofdma/profile.h"

#include "core/error.h"
#include "core/numeric.h"
#include "waveform/ofdm/profile.h"

static void resolve_cell(bl_cell_profile *c, int n_used)
{
    c->symbol_rate_hz = c->symbol_rate_hz ? c->symbol_rate_hz : 4000;
    c->frame_symbols = c->frame_symbols ? c->frame_symbols : 80;
    c->user_subchannels = c->user_subchannels ? c->user_subchannels : 8;
    c->n_blocks = c->n_blocks ? c->n_blocks : n_used / c->user_subchannels;
    c->share = BL_MAX(c->share, 1);
    c->target_sinr_db = c->target_sinr_db ? c->target_sinr_db : 30;
    if (!c->uplink_offset_hz && !c->has_uplink_offset && c->duplex == BL_DUPLEX_FDD)
        c->uplink_offset_hz = -45e6;
    if (c->uplink == BL_UPLINK_MC_CDMA) {
        c->ofdma_frames = c->ofdma_frames ? c->ofdma_frames : 4;
        c->cdma_frames = c->cdma_frames ? c->cdma_frames : 4;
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
