/* The table of waveforms. */
#include "waveform/burst.h"

#include "core/error.h"

static void *burst_format(bl_arena *arena, const bl_profile *profile)
{
    return profile->waveform == BL_WAVEFORM_WIFI ? bl_wifi_format(arena)
                                                 : bl_ofdm_format(arena, profile);
}

static bool burst_check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    const double limit = ((const bl_format *)format)->max_cfo_subcarriers;
    if (config->user >= 0 && config->profile.waveform == BL_WAVEFORM_WIFI)
        return bl_fail(error, "wifi frames carry no user number");
    if (config->cfo_range_subcarriers >= 0 && config->cfo_range_subcarriers <= limit)
        return true;
    return bl_fail(error, "a carrier offset range of %g subcarriers is past this profile's %g",
                   config->cfo_range_subcarriers, limit);
}

static size_t burst_max_packet_bytes(const void *format)
{
    return ((const bl_format *)format)->max_packet_bytes;
}

static const bl_waveform burst = {
    .format_create = burst_format,
    .check_rx = burst_check_rx,
    .extent = bl_burst_extent,
    .max_packet_bytes = burst_max_packet_bytes,
    .modulator_create = bl_burst_modulator_create,
    .modulate = bl_burst_modulate,
    .finder_create = bl_burst_finder_create,
    .finder_start = bl_burst_finder_start,
    .finder_position = bl_burst_finder_position,
    .find = bl_burst_find,
    .decoder_create = bl_burst_decoder_create,
    .decode = bl_burst_decode,
};

const bl_waveform *bl_waveform_of(const bl_profile *profile)
{
    static const bl_waveform *const waveforms[] = {
        [BL_WAVEFORM_OFDM] = &burst,
        [BL_WAVEFORM_WIFI] = &burst,
        [BL_WAVEFORM_OFDMA] = &burst /* the cell's downlink; cell/ has its uplink */};
    return waveforms[profile->waveform];
}
