/* The table of waveforms. */
#include "waveform/ofdm/ofdm.h"

#include "core/error.h"
#include "multiuser/detectors.h"
#include "waveform/cdma/ds/ds_cdma.h"
#include "waveform/cdma/mc/mc_cdma.h"
#include "waveform/steering.h"

static void *burst_format(bl_arena *arena, const bl_profile *profile)
{
    return profile->waveform == BL_WAVEFORM_WIFI ? bl_wifi_format(arena)
                                                 : bl_ofdm_format(arena, profile);
}

bool bl_check_cfo_range(const bl_rx_config *config, double limit_subcarriers, bl_error *error)
{
    if (config->cfo_range_subcarriers >= 0 && config->cfo_range_subcarriers <= limit_subcarriers)
        return true;
    return bl_fail(error, "a carrier offset range of %g subcarriers is past this profile's %g",
                   config->cfo_range_subcarriers, limit_subcarriers);
}

bool bl_check_multiuser(const bl_rx_config *config, bl_error *error)
{
    const int n_codes = bl_profile_n_codes(&config->profile);
    if (n_codes && (config->combiner != BL_COMBINER_MAX_SINR || config->cfo_tracker))
        return bl_fail(error, "%s takes no combiner or offset tracker: its detector does both jobs",
                       bl_profile_name(&config->profile));
    if (bl_scheme_is_differential(config->profile.scheme) && config->multiuser.detector)
        return bl_fail(error, "%s has a detector of its own",
                       bl_scheme_names[config->profile.scheme]);
    if (n_codes && config->profile.scheme)
        return bl_detector_check_scheme(&config->multiuser, n_codes, config->user, error);
    return bl_detector_check(&config->multiuser, config->profile.waveform, n_codes, config->user,
                             error);
}

static bool burst_check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    if (config->user >= 0 && config->profile.waveform == BL_WAVEFORM_WIFI)
        return bl_fail(error, "wifi frames carry no user number");
    if (config->cfo_tracker != BL_CFO_PILOTS && config->cfo_tracker != BL_CFO_BLIND)
        return bl_fail(error, "there is no carrier offset tracker %d", (int)config->cfo_tracker);
    if (config->cfo_tracker == BL_CFO_BLIND && config->profile.dense_pilots)
        return bl_fail(error, "the blind offset tracker needs sparse pilots: dense pilots give "
                              "the whole channel, and the carrier with it");
    if (((const bl_format *)format)->alamouti &&
        (config->combiner != BL_COMBINER_MAX_SINR || config->cfo_tracker != BL_CFO_PILOTS))
        return bl_fail(error, "%s on ofdm takes only the max-sinr combiner, and tracks on pilots",
                       bl_scheme_names[config->profile.scheme]);
    return bl_check_multiuser(config, error) &&
           bl_check_cfo_range(config, ((const bl_format *)format)->max_cfo_subcarriers, error);
}

static bl_cf32 *burst_modulate(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                               size_t *n_samples)
{
    (void)n_packets;
    return bl_ofdm_modulate(modulator, packets, n_edge, n_samples);
}

static bl_cf32 *burst_modulate_branches(void *modulator, const bl_packet *packet,
                                        const bl_route *route, int n_edge, size_t *n_samples)
{
    return route->n_subarrays == 2 ? bl_ofdm_modulate_pairs(modulator, packet, n_edge, n_samples)
                                   : bl_ofdm_modulate(modulator, packet, n_edge, n_samples);
}

static size_t burst_max_packet_bytes(const void *format)
{
    return ((const bl_format *)format)->max_packet_bytes;
}

static const bl_waveform burst = {
    .format_create = burst_format,
    .check_rx = burst_check_rx,
    .extent = bl_ofdm_extent,
    .max_packet_bytes = burst_max_packet_bytes,
    .modulator_create = bl_ofdm_modulator_create,
    .modulate = burst_modulate,
    .modulate_branches = burst_modulate_branches,
    .finder_create = bl_ofdm_finder_create,
    .finder_start = bl_ofdm_finder_start,
    .finder_position = bl_ofdm_finder_position,
    .find = bl_ofdm_find,
    .decoder_create = bl_ofdm_decoder_create,
    .decode = bl_ofdm_decode,
    .describe = bl_ofdm_describe,
};

const bl_waveform *bl_waveform_of(const bl_profile *profile)
{
    static const bl_waveform *const waveforms[] = {
        [BL_WAVEFORM_OFDM] = &burst,         [BL_WAVEFORM_WIFI] = &burst,
        [BL_WAVEFORM_OFDMA] = &burst, /* the cell's downlink; cell/ has its uplink */
        [BL_WAVEFORM_MC_CDMA] = &bl_mc_cdma, [BL_WAVEFORM_MC_DS_CDMA] = &bl_ds_cdma,
    };
    return waveforms[profile->waveform];
}
