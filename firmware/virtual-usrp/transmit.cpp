// Transmitting, with hardware's ways of going wrong.
#include "radio.hpp"

#include <algorithm>
#include <cmath>

namespace beamloop
{
namespace
{

using tx_code = uhd::async_metadata_t;

constexpr double underflow_s = 50e-6;

// However far ahead the first burst is timed, it comes this long after joining the air.
constexpr double first_burst_s = 0.015;

} // namespace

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

// The air needs its own notice too, of the packet and of what the filters hold.
uint64_t radio::soonest_sample()
{
    return present() + std::max(bl_air_get_info(air.get())->n_latency + kind.n_cut,
                                uint64_t(kind.latency_s * rate_hz));
}

// The amplifier goes off with the last samples still in the filters.
void radio::end_burst()
{
    in_burst = false;
    for (size_t channel = 0; channel < chains[1].n_streamed; channel++) {
        outgoing[channel].clear();
        chains[1].filters[channel] = {};
    }
}

// Sets tx_position for the packet at this offset into a call. Returns false if it is dropped. Each
// packet of a timed call has its time, which is ignored inside a running burst.
bool radio::place_packet(const uhd::tx_metadata_t &metadata, size_t offset)
{
    const bool passed = metadata.has_time_spec && !joined && metadata.time_spec < now(0);
    join(metadata.has_time_spec && !passed ? metadata.time_spec : now(0),
         uint64_t(first_burst_s * granted_rate_hz(true)) + bl_air_get_info(air.get())->n_latency);
    const uint64_t soonest = std::max(tx_position, soonest_sample());
    const bool forced = in_burst && faults.take("underflow", seconds(tx_position));
    const bool dry = forced || (in_burst && soonest > tx_position);
    if (dry) {
        post(tx_code::EVENT_CODE_UNDERFLOW, tx_position);
        end_burst();
    }
    if (in_burst || !metadata.has_time_spec) {
        tx_position = soonest + (dry ? uint64_t(underflow_s * rate_hz) : 0);
        return true;
    }
    const int64_t wanted = sample_of(metadata.time_spec) + int64_t(offset);
    dropping = dropping || (!offset && metadata.start_of_burst && wanted >= 0 &&
                            faults.take("late-burst", seconds(uint64_t(wanted))));
    const bool late = dropping || wanted < int64_t(soonest);
    if (late)
        post(tx_code::EVENT_CODE_TIME_ERROR, uint64_t(std::max(wanted, int64_t(soonest))));
    else
        tx_position = uint64_t(wanted);
    return !late && !forced;
}

bool radio::await_room(size_t n_samples, double timeout_s)
{
    const bl_air_info *info = bl_air_get_info(air.get());
    const size_t capacity = chains[1].n_buffered / chains[1].n_streamed;
    uint64_t due = tx_position - std::min(tx_position, info->n_buffer);
    size_t n_staying = n_tx_buffered;
    for (auto packet = buffered.begin();
         packet != buffered.end() && n_staying + n_samples > capacity; ++packet) {
        due = std::max(due, packet->first);
        n_staying -= packet->second;
    }
    if (due > info->now && (timeout_s <= 0 || !pass_time(due, false, timeout_s)))
        return false;
    for (; !buffered.empty() && buffered.front().first <= info->now; buffered.pop_front())
        n_tx_buffered -= buffered.front().second;
    return true;
}

void radio::emit(const bl_cf32 *const *channels, size_t offset, size_t n_samples)
{
    const size_t n_held = outgoing[0].size(),
                 n_out = n_held + n_samples - std::min(n_held + n_samples, kind.n_cut);
    const bl_cf32 *parts[BL_MAX_ANTENNAS];
    for (size_t c = 0; c < chains[1].n_streamed; c++) {
        outgoing[c].insert(outgoing[c].end(), channels[c] + offset,
                           channels[c] + offset + n_samples);
        if (droops)
            chains[1].filters[c].run(outgoing[c].data() + n_held, n_samples);
        parts[c] = outgoing[c].data();
    }
    size_t n_taken = 0;
    bl_error error;
    if (n_out &&
        require(bl_air_write(air.get(), parts, n_out, &n_taken, tx_position - n_held, &error),
                error) == BL_AIR_LATE)
        post(tx_code::EVENT_CODE_UNDERFLOW_IN_PACKET, tx_position);
    for (size_t c = 0; c < chains[1].n_streamed; c++)
        outgoing[c].erase(outgoing[c].begin(), outgoing[c].begin() + ptrdiff_t(n_out));
    in_burst = true;
    tx_position += n_samples;
    buffered.emplace_back(tx_position, n_samples);
    n_tx_buffered += n_samples;
}

size_t radio::send(const bl_cf32 *const *channels, size_t n_samples,
                   const uhd::tx_metadata_t &metadata, double timeout_s)
{
    size_t done = 0;
    while (done < n_samples && !is_stalled(timeout_s)) {
        const uint64_t position_before = tx_position;
        // Inside a burst, several packets go to the air at once, which saves it work.
        const size_t n_packets = in_burst ? 4 : 1;
        if (!place_packet(metadata, done)) {
            done += std::min(n_samples - done, packet_samples);
            continue;
        }
        const size_t n = std::min(n_samples - done, n_packets * packet_samples);
        if (!await_room(n, timeout_s)) {
            tx_position = in_burst ? tx_position : position_before;
            break;
        }
        if (!receiving)
            run_commands(now(0));
        emit(channels, done, n);
        done += n;
    }
    if (done == n_samples && metadata.end_of_burst && joined) {
        if (in_burst)
            post(tx_code::EVENT_CODE_BURST_ACK, tx_position);
        dropping = false;
        end_burst();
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
