/* The OFDM family as a bl_waveform. */
#include "waveform/ofdm/ofdm.h"

#include "array/equalizer.h"
#include "core/error.h"
#include "waveform/ofdm/ampdu.h"

static void *format_create(bl_arena *arena, const bl_profile *profile)
{
    return profile->waveform == BL_WAVEFORM_WIFI ? bl_wifi_format(arena)
                                                 : bl_ofdm_format(arena, profile);
}

static bool check_rx(const void *format, const bl_rx_config *config, bl_error *error)
{
    if (config->user >= 0 && config->profile.waveform == BL_WAVEFORM_WIFI)
        return bl_fail(error, "wifi frames carry no user number");
    if (config->cfo_tracker != BL_CFO_PILOTS && config->cfo_tracker != BL_CFO_BLIND)
        return bl_fail(error, "there is no carrier offset tracker %d", (int)config->cfo_tracker);
    if (config->cfo_tracker == BL_CFO_BLIND && config->profile.dense_pilots)
        return bl_fail(error, "the blind offset tracker needs sparse pilots: dense pilots give "
                              "the whole channel, and the carrier with it");
    if (((const bl_format *)format)->branches.count &&
        (!bl_combiner_rule_of(config->combiner)->parts_streams ||
         config->cfo_tracker != BL_CFO_PILOTS))
        return bl_fail(error, "%s on ofdm takes only the max-sinr combiner, and tracks on pilots",
                       bl_scheme_names[config->profile.scheme]);
    return bl_check_multiuser(config, 0, error) &&
           bl_check_cfo_range(config, ((const bl_format *)format)->max_cfo_subcarriers, error);
}

static bl_cf32 *modulate_branches(void *modulator, const bl_packet *packet, const bl_route *route,
                                  int n_edge, size_t *n_samples)
{
    (void)route;
    return bl_ofdm_modulate(modulator, packet, 1, n_edge, n_samples);
}

static size_t max_packet_bytes(const void *format)
{
    return ((const bl_format *)format)->max_packet_bytes;
}

const bl_waveform bl_ofdm = {
    .format_create = format_create,
    .check_rx = check_rx,
    .extent = bl_ofdm_extent,
    .max_packet_bytes = max_packet_bytes,
    .modulator_create = bl_ofdm_modulator_create,
    .set_mode = bl_ofdm_set_mode,
    .check_packets = bl_ofdm_check_packets,
    .modulate = bl_ofdm_modulate,
    .modulate_branches = modulate_branches,
    .finder_create = bl_ofdm_finder_create,
    .finder_start = bl_ofdm_finder_start,
    .finder_position = bl_ofdm_finder_position,
    .find = bl_ofdm_find,
    .finder_seek = bl_ofdm_finder_seek,
    .finder_doubts = bl_ofdm_finder_doubts,
    .alone_until = bl_ofdm_alone_until,
    .decoder_create = bl_ofdm_decoder_create,
    .decode = bl_ofdm_decode,
    .next_subframe = bl_ampdu_next,
    .describe = bl_ofdm_describe,
    .decoder_combine = bl_ofdm_decoder_combine,
};
