// Receiving and transmitting, with hardware's ways of going wrong.
#include "radio.hpp"

#include <uhd/exception.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <thread>
#include <utility>

namespace beamloop
{
namespace
{

using rx_code = uhd::rx_metadata_t;
using tx_code = uhd::async_metadata_t;

constexpr double overflow_restart_s = 0.01, underflow_s = 50e-6;

// However far ahead the first burst is timed, it comes this long after joining the air.
constexpr double first_burst_s = 0.015;

void sleep_s(double seconds)
{
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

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
    rx_position = uint64_t(sample_of(time));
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
    rx_position += n;
    metadata.end_of_burst = counted && (rx_left -= n) == 0;
    receiving = !metadata.end_of_burst;
    return n;
}

void radio::post(uhd::async_metadata_t::event_code_t code, uint64_t sample)
{
    // Channels report in no fixed order, so one kind of message comes last channel first.
    for (size_t i = 0, n = chains[1].n_streamed; i < n; i++) {
        const size_t channel = code == tx_code::EVENT_CODE_TIME_ERROR ? n - 1 - i : i;
        messages.push_back({channel, true, time_of(sample), code, {}});
        if (messages.size() > 1000)
            messages.pop_front();
    }
}

// Places the next packet. Returns false if it is late, and so dropped: the untimed ones behind it
// then go out at once. A time inside a running burst is ignored.
bool radio::begin_packet(const uhd::tx_metadata_t &metadata, bool first)
{
    const bl_air_info *info = bl_air_get_info(air.get());
    const bool timed = first && metadata.has_time_spec && !in_burst;
    const bool passed = timed && !joined && metadata.time_spec < now(0);
    join(timed && !passed ? metadata.time_spec : now(0),
         uint64_t(first_burst_s * chains[1].rate_hz) + info->n_latency);
    const uint64_t soonest = std::max(tx_position, present() + info->n_latency);
    if (timed) {
        const int64_t wanted = sample_of(metadata.time_spec);
        if (wanted < int64_t(soonest) || faults.take("late-burst", seconds(uint64_t(wanted)))) {
            post(tx_code::EVENT_CODE_TIME_ERROR, soonest);
            return false;
        }
        tx_position = uint64_t(wanted);
    } else if (in_burst && (soonest > tx_position ||
                            (!first && faults.take("underflow", seconds(tx_position))))) {
        post(tx_code::EVENT_CODE_UNDERFLOW, tx_position);
        tx_position = soonest + uint64_t(underflow_s * rate_hz);
    } else {
        tx_position = soonest;
    }
    return true;
}

size_t radio::send(const bl_cf32 *const *channels, size_t n_samples,
                   const uhd::tx_metadata_t &metadata, double timeout_s)
{
    const bl_air_info *info = bl_air_get_info(air.get());
    size_t done = 0;
    while (done < n_samples && !is_stalled(timeout_s)) {
        const uint64_t position_before = tx_position;
        size_t n = std::min(n_samples - done, packet_samples);
        if (!begin_packet(metadata, done == 0)) {
            done += n;
            continue;
        }
        if (tx_position > info->now + info->n_buffer &&
            (timeout_s <= 0 || !pass_time(tx_position - info->n_buffer, false, timeout_s))) {
            tx_position = in_burst ? tx_position : position_before;
            break;
        }
        if (!receiving)
            run_commands(now(0));
        std::vector<const bl_cf32 *> parts;
        for (size_t channel = 0; channel < chains[1].n_streamed; channel++)
            parts.push_back(channels[channel] + done);
        size_t n_taken = 0;
        bl_error error;
        if (require(bl_air_write(air.get(), parts.data(), n, &n_taken, tx_position, &error),
                    error) == BL_AIR_LATE)
            post(tx_code::EVENT_CODE_UNDERFLOW_IN_PACKET, tx_position);
        in_burst = true;
        tx_position += n;
        done += n;
    }
    if (done == n_samples && metadata.end_of_burst && joined) {
        in_burst = false;
        post(tx_code::EVENT_CODE_BURST_ACK, tx_position);
    }
    return done;
}

bool radio::next_message(uhd::async_metadata_t &message, double timeout_s)
{
    if (is_stalled(timeout_s))
        return false;
    const uint64_t due =
        messages.empty() ? UINT64_MAX : uint64_t(sample_of(messages.front().time_spec));
    if ((!joined || due > present()) && (timeout_s <= 0 || !pass_time(due, false, timeout_s)))
        return false;
    message = messages.front();
    messages.pop_front();
    return true;
}

} // namespace beamloop
