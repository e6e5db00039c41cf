/*
 * The layouts that must stay as released, on 64-bit machines. A scenario's range draws from the
 * random stream that has its field's offset for a number, so moving a field would change what a
 * stored scenario gives. Nodes and requests also cross the air's socket as they lie in memory.
 *
 * New fields go last, and get a line here if they can take a range.
 */
#include "air/protocol.h"

#define PIN(type, field, offset)                                             \
    _Static_assert(sizeof(void *) != 8 || offsetof(type, field) == (offset), \
                   #type "." #field " has moved")

PIN(bl_air_chain, gain_db, 8);
PIN(bl_air_chain, phases_deg, 16);
PIN(bl_air_chain, delays_samples, 152);
PIN(bl_air_chain, dc_dbfs, 288);
PIN(bl_air_chain, iq_gain_db, 296);
PIN(bl_air_chain, iq_phase_deg, 304);
PIN(bl_air_chain, clip_dbfs, 312);

PIN(bl_air_node, seed, 32);
PIN(bl_air_node, rx, 40);
PIN(bl_air_node, tx, 360);
PIN(bl_air_node, spacing_wavelengths, 680);
PIN(bl_air_node, distance_m, 688);
PIN(bl_air_node, speed_mps, 696);
PIN(bl_air_node, ppm, 704);
PIN(bl_air_node, drift_ppm_per_s, 712);
PIN(bl_air_node, linewidth_hz, 720);
PIN(bl_air_node, delay_samples, 728);
PIN(bl_air_node, noise_dbm, 736);
PIN(bl_air_node, outage_at_s, 744);
PIN(bl_air_node, outage_s, 752);
PIN(bl_air_node, band_share, 968);
PIN(bl_air_node, sweep_samples, 976);
PIN(bl_air_node, start_s, 984);
PIN(bl_air_node, stop_s, 992);
PIN(bl_air_node, freq_hz, 1000);
PIN(bl_air_node, n_subarrays, 1008);

PIN(bl_air_link, snr_db, 16);
PIN(bl_air_link, loss_db, 24);
PIN(bl_air_link, distance_m, 32);
PIN(bl_air_link, direction_deg, 40);
PIN(bl_air_link, departure_deg, 48);
PIN(bl_air_link, rician_k_db, 56);
PIN(bl_air_link, tau_samples, 64);
PIN(bl_air_link, doppler_hz, 72);
PIN(bl_air_link, paths_deg, 320);
PIN(bl_air_link, spread_deg, 456);
PIN(bl_air_link, crosstalk_db, 464);

PIN(bl_air_request, verb, 4);
PIN(bl_air_request, n_rx, 8);
PIN(bl_air_request, n_tx, 12);
PIN(bl_air_request, n_samples, 16);
PIN(bl_air_request, index, 24);
PIN(bl_air_request, rate_hz, 32);
PIN(bl_air_request, rx_freq_hz, 40);
PIN(bl_air_request, tx_freq_hz, 48);
PIN(bl_air_request, node, 56);
_Static_assert(sizeof(void *) != 8 || sizeof(bl_air_request) == 88, "a request has changed size");

PIN(bl_air_reply, status, 4);
PIN(bl_air_reply, n_samples, 8);
PIN(bl_air_reply, index, 16);
PIN(bl_air_reply, rate_hz, 24);
PIN(bl_air_reply, freq_hz, 32);
PIN(bl_air_reply, paced, 40);
PIN(bl_air_reply, node, 48);
_Static_assert(sizeof(void *) != 8 || sizeof(bl_air_reply) == 1312, "a reply has changed size");
