#include "models.hpp"

#include <uhd/exception.hpp>

#include <algorithm>
#include <cmath>

namespace beamloop
{
namespace
{

const model models[] = {
    {"virtual", "Beamloop virtual USRP", 200e6, 16, 1, 0.3e-3, 14, {76, 89.75}, {0, 0}},
    {"b210", "B210 (virtual)", 0, 2, 16, 2e-3, 19, {76, 89.75}, {0, 0}},
    {"x310", "X310 (virtual)", 200e6, 2, 39, 0.3e-3, 14, {76, 89.75}, {0, 0}},
    {"n310", "N310 (virtual)", 125e6, 4, 8, 0.3e-3, 14, {76, 89.75}, {0, 0}},
    // Full scale is +12 dBm at gain 0, and it emits +22 dBm at gain 60.
    {"x410", "X410 (virtual)", 245.76e6, 4, 7, 0.3e-3, 14, {60, 60}, {-22, 32}}};

constexpr double max_b2xx_clock_hz = 61.44e6;

} // namespace

model find_model(const uhd::device_addr_t &args)
{
    const std::string key = args.get("model", "virtual");
    const model *found = std::find_if(std::begin(models), std::end(models),
                                      [&](const model &m) { return key == m.key; });
    if (found == std::end(models))
        throw uhd::value_error("model must be virtual, b210, x310, n310 or x410");
    model chosen = *found;
    chosen.latency_s = args.cast<double>("latency", chosen.latency_s);
    chosen.n_cut = args.cast<size_t>("cut", chosen.n_cut);
    if (!(chosen.latency_s >= 0 && chosen.latency_s <= 0.03) || chosen.n_cut > 256)
        throw uhd::value_error(
            "latency must be from 0 to 0.03 seconds, and cut from 0 to 256 samples");
    return chosen;
}

size_t model::n_buffered(const uhd::device_addr_t &args, bool transmit) const
{
    constexpr size_t n_in_device = 20000, frame_samples = 2040, sample_bytes = 4;
    const std::string side = transmit ? "send" : "recv";
    const double n_on_host = is_b2xx()
                                 ? args.cast<double>("num_" + side + "_frames", 16) * frame_samples
                                 : args.cast<double>(side + "_buff_size", 2.5e6) / sample_bytes;
    if (!(n_on_host >= 0 && n_on_host < 1e12))
        throw uhd::value_error("the size of a buffer must be positive");
    return n_in_device + size_t(n_on_host);
}

// The highest power of two that fits, unless that is 2 (b200_io_impl.cpp, set_auto_tick_rate).
double b2xx_automatic_clock_hz(double rate_hz, size_t n_channels)
{
    const double most_hz = max_b2xx_clock_hz / double(std::max<size_t>(n_channels, 1));
    const double multiple = std::exp2(std::floor(std::log2(most_hz / rate_hz)));
    return std::min(rate_hz * (multiple > 2 ? multiple : 1), max_b2xx_clock_hz);
}

// The oscillator runs at 40 MHz times a whole number of 2088960ths (ad9361_device.cpp,
// _tune_bbvco).
double b2xx_true_clock_hz(double clock_hz)
{
    constexpr double step_hz = 40e6 / 2088960, least_vco_hz = 672e6;
    clock_hz = std::clamp(clock_hz, 220e3, max_b2xx_clock_hz);
    double divider = clock_hz < 0.33e6   ? 48
                     : clock_hz < 0.66e6 ? 32
                     : clock_hz <= 20e6  ? 16
                     : clock_hz < 23e6   ? 24
                     : clock_hz < 41e6   ? 16
                     : clock_hz <= 58e6  ? 12
                                         : 6;
    do
        divider *= 2;
    while (clock_hz * divider < least_vco_hz);
    return std::round(clock_hz * divider / step_hz) * step_hz / divider;
}

} // namespace beamloop
