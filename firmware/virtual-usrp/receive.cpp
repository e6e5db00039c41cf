// Receiving, with hardware's ways of going wrong.
#include "radio.hpp"

#include <uhd/exception.hpp>

#include <algorithm>
#include <cmath>
#include <utility>

namespace beamloop
{
namespace
{

using rx_code = uhd::rx_metadata_t;

constexpr double overflow_restart_s = 0.01;

} // namespace

bool radio::is_stalled(double timeout_s)
{
    const double time_s = joined ? seconds(bl_air_get_info(air.get())->now) : 0;
    if (faults.holds("unplug", time_s))
        throw uhd::io_error("the device has been unplugged");
    while (faults.holds("hang", time_s))
        sleep_s(1);
    if (!faults.holds("stall", time_s))
        return false;
    sleep_s(timeout_s);
    return true;
}

// Lets the air run on towards a sample, for at most timeout_s of its time and of the wall's.
bool radio::pass_time(uint64_t sample, bool drop, double timeout_s)
{
    if (!joined) {
        sleep_s(timeout_s);
        return false;
    }
    const uint64_t target = std::min(sample, present() + uint64_t(timeout_s * rate_hz));
    const double deadline_s = wall_s() + timeout_s;
    bl_error error;
    while (require(bl_air_wait(air.get(), target, drop, &error), error) != BL_AIR_OK)
        if (wall_s() > deadline_s)
            return false;
    return target == sample;
}

void radio::command_stream(const uhd::stream_cmd_t &command)
{
    receiving = false;
    if (command.stream_mode == uhd::stream_cmd_t::STREAM_MODE_STOP_CONTINUOUS)
        return;
    if (command.stream_now && chains[0].n_streamed > 1)
        throw uhd::runtime_error("several channels cannot start at once: time the stream command");
    const uhd::time_spec_t time = command.stream_now ? now(0) : command.time_spec;
    if ((!command.stream_now && time < now(0)) ||
        faults.take("late-command", joined ? seconds(present()) : 0)) {
        rx_error = rx_code::ERROR_CODE_LATE_COMMAND;
        return;
    }
    join(time, 0);
    receiving = true;
    counted = command.stream_mode != uhd::stream_cmd_t::STREAM_MODE_START_CONTINUOUS;
    rx_left = command.num_samps;
    rx_position = uint64_t(std::max<int64_t>(sample_of(time), 0)); // a sibling may have come first
    rx_fraction = 0;
}

bool radio::inject_rx_fault(uhd::rx_metadata_t &metadata)
{
    const double time_s = seconds(rx_position);
    if (faults.take("timeout", time_s)) {
        receiving = false;
        return false;
    }
    if (faults.take("alignment", time_s) || !boards_agree()) {
        receiving = false;
        metadata.error_code = rx_code::ERROR_CODE_ALIGNMENT;
        return true;
    }
    metadata.out_of_sequence = faults.take("lost-packet", time_s);
    if (metadata.out_of_sequence) {
        rx_position += packet_samples;
    } else if (faults.take("overflow", time_s)) {
        // Only continuous mode restarts itself, on any tick of the master clock.
        rx_position += uint64_t(overflow_restart_s * rate_hz);
        rx_fraction = 0.3;
        receiving = !counted;
    } else {
        return false;
    }
    metadata.error_code = rx_code::ERROR_CODE_OVERFLOW;
    return true;
}

// Against the wall clock, samples come in whole packets, and only so many can wait.
bool radio::await_packet(size_t n_samples, uhd::rx_metadata_t &metadata, double timeout_s)
{
    if (!bl_air_get_info(air.get())->paced) {
        let_siblings_pass(rx_position + n_samples);
        return true;
    }
    const uint64_t now_sample = present();
    if (now_sample > rx_position + chains[0].n_buffered / chains[0].n_streamed) {
        rx_position = now_sample;
        rx_fraction = 0.3;
        receiving = !counted;
        metadata.error_code = rx_code::ERROR_CODE_OVERFLOW;
        return false;
    }
    const uint64_t packet_end = (rx_position / packet_samples + 1) * packet_samples;
    return now_sample >= packet_end || pass_time(packet_end, false, timeout_s);
}

size_t radio::receive(bl_cf32 *const *channels, size_t max_samples, uhd::rx_metadata_t &metadata,
                      double timeout_s)
{
    metadata.reset();
    metadata.error_code = std::exchange(rx_error, rx_code::ERROR_CODE_NONE);
    if (metadata.error_code != rx_code::ERROR_CODE_NONE)
        return 0;
    metadata.error_code = rx_code::ERROR_CODE_TIMEOUT;
    if (is_stalled(timeout_s) || (receiving && inject_rx_fault(metadata)))
        return 0;
    if ((!receiving || rx_position != rx_expected) &&
        !pass_time(receiving ? rx_position : UINT64_MAX, true, timeout_s))
        return 0;
    rx_expected = rx_position;

    // A read stops short of the next fault or timed command, so that each falls on its sample.
    run_commands(time_of(rx_position));
    double limit =
        std::ceil(faults.next_after(seconds(rx_position)) * rate_hz) - double(rx_position);
    if (!commands.empty())
        limit = std::min(limit, double(sample_of(commands.front().first)) - double(rx_position));
    max_samples = size_t(std::clamp(
        limit, 1.0, double(counted ? std::min<uint64_t>(max_samples, rx_left) : max_samples)));
    if (faults.take("stale-packet", seconds(rx_position))) {
        const size_t n_stale = std::min(max_samples, packet_samples);
        for (size_t channel = 0; channel < chains[0].n_streamed; channel++)
            std::fill_n(channels[channel], n_stale, bl_cf32{});
        metadata.error_code = rx_code::ERROR_CODE_NONE;
        metadata.has_time_spec = true;
        metadata.time_spec = time_of(rx_position) - seconds(packet_samples);
        return n_stale;
    }
    if (!await_packet(max_samples, metadata, timeout_s))
        return 0;
    size_t n = 0;
    uint64_t time = 0;
    bl_error error;
    for (const double deadline_s = wall_s() + timeout_s;
         require(bl_air_read(air.get(), channels, max_samples, &n, &time, &error), error) !=
         BL_AIR_OK;)
        if (wall_s() > deadline_s)
            return 0;
    rx_expected = time + n;
    if (time != rx_position) {
        rx_position = rx_expected;
        metadata.error_code = rx_code::ERROR_CODE_OVERFLOW;
        return 0;
    }
    metadata.error_code = rx_code::ERROR_CODE_NONE;
    if (faults.take("time-reset", seconds(rx_position)))
        anchor -= 100.0;
    metadata.has_time_spec = !faults.take("unstamped", seconds(rx_position));
    if (metadata.has_time_spec)
        metadata.time_spec = time_of(rx_position) + rx_fraction / rate_hz;
    for (size_t channel = 0; droops && channel < chains[0].n_streamed; channel++)
        chains[0].filters[channel].run(channels[channel], n);
    rx_position += n;
    metadata.end_of_burst = counted && (rx_left -= n) == 0;
    receiving = !metadata.end_of_burst;
    return n;
}

} // namespace beamloop
