#include "sweep/titles.h"

#include "core/numeric.h"

#include <string.h>

static const struct {
    const char *key, *title;
} titles[] = {
    {"rate", "Sample rate (samples/s)"},
    {"fft", "FFT size (samples)"},
    {"prefix", "Cyclic prefix (samples)"},
    {"subcarriers", "Subcarriers"},
    {"chips", "Code length (chips)"},
    {"chip_samples", "Chip length (samples)"},
    {"subcarriers_per_bit", "Subcarriers per bit"},
    {"rolloff", "Roll-off factor"},
    {"scheme", "Transmit scheme"},
    {"mcs", "Modulation and coding scheme"},
    {"packet_size", "Packet size (bytes)"},
    {"streams", "Spatial streams"},
    {"combiner", "Combiner"},
    {"detector", "Detector"},
    {"cfo_range", "Carrier offset searched (subcarriers)"},
    {"cfo_tracker", "Carrier tracker"},
    {"tracker_step", "Tracker's LMS step"},
    {"users", "Users known to the receiver"},
    {"pic", "Cancellation passes"},
    {"array", "Array"},
    {"antennas", "Receive antennas"},
    {"snr_db", "SNR per antenna (dB)"},
    {"tau", "Decay time of the multipath (samples)"},
    {"echo_samples", "Echo delay (samples)"},
    {"echo_db", "Echo power (dB)"},
    {"doppler_hz", "Doppler shift (Hz)"},
    {"paths_deg", "Signal's bearing (degrees)"},
    {"interferer_paths_deg", "Interferer's bearing (degrees)"},
    {"spread_deg", "Angle spread (degrees)"},
    {"cfo", "Carrier offset (subcarriers)"},
    {"cfo_spread", "Spread of the carrier offset (subcarriers)"},
    {"clock_ppm", "Clock offset (ppm)"},
    {"clock_spread_ppm", "Spread of the clock offset (ppm)"},
    {"interferers", "Interferers"},
    {"sir_db", "SIR (dB)"},
    {"interferer", "Kind of interferer"},
    {"band_share", "Interferer's share of the band"},
    {"sweep_samples", "Interferer's sweep period (samples)"},
    {"mid_frame", "Starts in mid-frame"},
    {"phase_noise_deg", "RMS phase noise (degrees)"},
    {"adc_bits", "ADC resolution (bits)"},
    {"delays_samples", "Path delay (samples)"},
    {"other_users", "Other users"},
    {"others_db", "Power of each other user (dB)"},
    {"others_cfo_spread", "Other users' carrier offsets (subcarriers)"},
    {"jitter_samples", "Timing jitter (samples)"},
    {"rice_factor", "Rice factor"},
    {"redraw_symbol", "Time of the channel's change (symbols)"},
    {"code_sharers", "Users who share the code"},
    {"users_deg", "User's bearing (degrees)"},
    {"decay_db", "Decay from path to path (dB)"},
    {"power_step_db", "Power control step (dB)"},
    {"symbols", "Time (symbols)"},
    {"pass", "Detector's pass"},
    {"channel_error", "Channel estimation error"},
    {"lms_step", "LMS step"},
    {"forgetting", "Forgetting factor"},
};

const char *bl_sweep_key_title(const char *key)
{
    for (int i = 0; i < BL_COUNT(titles); i++)
        if (!strcmp(titles[i].key, key))
            return titles[i].title;
    return key;
}
