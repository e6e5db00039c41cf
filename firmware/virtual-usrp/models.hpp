// How the models differ. The figures are read from UHD 4.3's source and manual, and not measured.
#pragma once

#include <uhd/types/device_addr.hpp>

#include <string>

namespace beamloop
{

constexpr size_t packet_samples = 2000;

struct model {
    const char *key, *name;
    double master_clock_hz; // 0: an AD9361, whose clock follows the rate
    size_t max_channels;    // on each board
    int fpga_compat;
    double latency_s; // how long before its time a packet must be sent
    size_t n_cut;     // the samples still in its filters when the end of a burst turns it off
    double max_gain_db[2], extra_gain_db[2]; // to receive and to transmit; the second on a B210's

    bool is_b2xx() const
    {
        return master_clock_hz == 0;
    }

    // The samples that can wait between the device and the program, on all channels together.
    size_t n_buffered(const uhd::device_addr_t &args, bool transmit) const;
};

// With `latency` and `cut` from the arguments.
model find_model(const uhd::device_addr_t &args);

// The clock that a B2xx picks for a rate, and the one that its synthesiser makes of that.
double b2xx_automatic_clock_hz(double rate_hz, size_t n_channels);
double b2xx_true_clock_hz(double clock_hz);

} // namespace beamloop
