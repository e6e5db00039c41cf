// Settings, clocks and timed commands.
#include "radio.hpp"

#include <uhd/exception.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <random>
#include <thread>

namespace beamloop
{
namespace
{

// The devices of one program stand on one bench: they can share a PPS, and the air's time.
std::mutex bench_mutex;
std::vector<radio *> bench;

bl_air_client *connect(const uhd::device_addr_t &args)
{
    if (args.has_key("scenario") == args.has_key("air"))
        throw uhd::value_error("type=beamloop needs either scenario=FILE or air=NAME");
    bl_error error;
    bl_air_client *client =
        bl_air_connect(args.has_key("scenario") ? args["scenario"].c_str() : nullptr,
                       args.get("air", "").c_str(), args.get("node", "").c_str(), 3, &error);
    if (!client)
        throw uhd::io_error(error.message);
    return client;
}

} // namespace

bl_air_status require(bl_air_status status, const bl_error &error)
{
    if (status == BL_AIR_FAILED || status == BL_AIR_ENDED)
        throw uhd::io_error(status == BL_AIR_ENDED ? "the scenario's duration is over"
                                                   : error.message);
    return status;
}

void sleep_s(double seconds)
{
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
}

radio::radio(const uhd::device_addr_t &args)
    : kind(find_model(args)), faults(args.get("faults", "")),
      n_boards(args.cast<size_t>("boards", 1)), air(connect(args), bl_air_disconnect),
      seed(args.cast<uint64_t>("seed", 0)), opened_s(wall_s()),
      fixed_clock_hz(args.cast<double>("master_clock_rate", kind.master_clock_hz)),
      air_name(args.get("air", ""))
{
    if (n_boards < 1 || n_boards > BL_MAX_ANTENNAS || !(fixed_clock_hz < 1e10) ||
        fixed_clock_hz < 0 || (fixed_clock_hz == 0 && !kind.is_b2xx()))
        throw uhd::value_error("boards must be from 1 to 16, and master_clock_rate positive");
    if (n_boards > 1 && kind.is_b2xx())
        throw uhd::value_error("B210s cannot be joined in one handle: open each by itself");
    if (args.cast<int>("fpga", kind.fpga_compat) != kind.fpga_compat)
        throw uhd::runtime_error("Expected FPGA compatibility number " +
                                 std::to_string(kind.fpga_compat) + ", but got " + args["fpga"] +
                                 ":\nthe image does not fit the " + kind.name);
    const bl_air_info *info = bl_air_get_info(air.get());
    n_channels[0] = std::min(info->n_rx / n_boards, kind.max_channels);
    n_channels[1] = std::min(info->n_tx / n_boards, kind.max_channels);
    clock_sources = time_sources = std::vector<std::string>(n_boards, "internal");
    for (const bool transmit : {false, true}) {
        chains[transmit].rf_hz = info->freq_hz;
        chains[transmit].n_buffered = kind.n_buffered(args, transmit);
    }
    // Each has its own time and phases after power-up.
    const std::lock_guard<std::mutex> lock(bench_mutex);
    seed += bench.size() * 1000003;
    for (size_t board = 0; board < n_boards; board++)
        clocks.push_back({12.3456 * double(board + 1) + 3.21 * double(bench.size())});
    bench.push_back(this);
}

radio::~radio()
{
    const std::lock_guard<std::mutex> lock(bench_mutex);
    bench.erase(std::find(bench.begin(), bench.end(), this));
}

// The others that have joined the same air. The caller holds bench_mutex.
std::vector<radio *> radio::siblings() const
{
    std::vector<radio *> found;
    for (radio *other : bench)
        if (other != this && !air_name.empty() && other->air_name == air_name && other->joined)
            found.push_back(other);
    return found;
}

// An air that is not paced waits for every transmitter, and a program reads one device at a time.
void radio::let_siblings_pass(uint64_t sample)
{
    const std::lock_guard<std::mutex> lock(bench_mutex);
    const uint64_t index = bl_air_get_info(air.get())->origin + sample;
    for (radio *other : siblings()) {
        const std::unique_lock<std::recursive_mutex> idle(other->mutex, std::try_to_lock);
        const bl_air_info *info = bl_air_get_info(other->air.get());
        if (idle && info->n_tx && index > info->origin + info->now)
            bl_air_wait(other->air.get(), index - info->origin, false, nullptr);
    }
}

double radio::clock_hz() const
{
    if (!kind.is_b2xx())
        return fixed_clock_hz;
    const size_t n_streamed = std::max(chains[0].n_streamed, chains[1].n_streamed);
    return b2xx_true_clock_hz(fixed_clock_hz > 0
                                  ? fixed_clock_hz
                                  : b2xx_automatic_clock_hz(latest_wanted_hz, n_streamed));
}

void radio::set_clock(double wanted_hz)
{
    if (joined)
        throw uhd::runtime_error("the virtual USRP cannot change its clock once it streams");
    if (kind.is_b2xx())
        fixed_clock_hz = wanted_hz;
}

double radio::granted_rate_hz(bool transmit) const
{
    const double decimation = std::clamp(std::round(clock_hz() / chains[transmit].wanted_hz), 1.0,
                                         kind.is_b2xx() ? 512.0 : 1024.0);
    return clock_hz() / decimation / (transmit && faults.holds("odd-rate", 0) ? 2 : 1);
}

void radio::ask_for_rate(bool transmit, double wanted_hz)
{
    if (wanted_hz < 1e3)
        throw uhd::value_error("the rate is far too low");
    if (joined && wanted_hz != chains[transmit].wanted_hz)
        throw uhd::runtime_error("the virtual USRP cannot change its rate once it streams");
    latest_wanted_hz = chains[transmit].wanted_hz = wanted_hz;
}

void radio::open_stream(bool transmit, size_t n_streamed)
{
    if (joined && n_streamed != chains[transmit].n_streamed)
        throw uhd::runtime_error("the virtual USRP needs all its streamers before it streams");
    chains[transmit].n_streamed = n_streamed;
    if (!kind.is_b2xx())
        return;
    // A B210's two directions share their channel mode, and entering it restarts the clock.
    if (chains[0].n_streamed * chains[1].n_streamed == 2)
        throw uhd::value_error("a B210 cannot stream two channels one way and one the other");
    if (n_streamed == 2 && clock_hz() > 30.73e6)
        throw uhd::value_error("a B210's two channels are limited to 30.72 MS/s");
    if (n_streamed == 2 && !joined)
        clocks[0] = {-wall_s()};
}

void radio::tune(bool transmit, size_t channel, bool in_dsp, double freq_hz)
{
    if (!in_dsp && command_time > now(0) && faults.take("slow-tune", 0))
        sleep_s((command_time - now(0)).get_real_secs());
    schedule([this, transmit, channel, in_dsp, freq_hz] {
        chain &c = chains[transmit];
        (in_dsp ? c.dsp_hz : c.rf_hz) = freq_hz;
        if (in_dsp)
            return;
        std::seed_seq draw{seed, n_tunes++, uint64_t(freq_hz / 1e3)};
        c.turns[channel] = std::mt19937(draw)() * 0x1p-32;
        tuned_s = wall_s();
    });
}

void radio::set_gain(bool transmit, size_t channel, double gain_db)
{
    schedule([this, transmit, channel, gain_db] { chains[transmit].gains_db[channel] = gain_db; });
}

void radio::apply_settings()
{
    for (const bool transmit : {false, true}) {
        const chain &c = chains[transmit];
        bl_air_tune(air.get(), transmit, transmit ? c.rf_hz + c.dsp_hz : c.rf_hz - c.dsp_hz);
        for (size_t channel = 0; joined && channel < c.n_streamed; channel++) {
            bl_air_set_gain(air.get(), transmit, int(channel),
                            c.gains_db[channel] + kind.extra_gain_db[transmit]);
            bl_air_set_phase(air.get(), transmit, int(channel), c.turns[channel]);
            bl_air_hide_dc(air.get(), transmit, std::abs(c.dsp_hz) > rate_hz / 2);
        }
    }
}

// Commands run in the order that they came, so an untimed one waits behind a timed one.
void radio::schedule(std::function<void()> action)
{
    if (commands.size() > 4096)
        throw uhd::runtime_error("the command queue is full");
    commands.emplace_back(command_time, std::move(action));
    run_commands(joined && receiving ? time_of(rx_position) : now(0));
}

void radio::run_commands(uhd::time_spec_t until)
{
    const size_t n_before = commands.size();
    for (; !commands.empty() && commands.front().first <= until; commands.pop_front())
        commands.front().second();
    if (commands.size() != n_before)
        apply_settings();
}

// The PPS comes at each whole second.
double radio::wall_s()
{
    static const auto start = std::chrono::steady_clock::now();
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

bool radio::has_pps(size_t board) const
{
    return time_sources[board] == "internal" ||
           !(faults.holds("no-pps", 0) || (board > 0 && faults.holds("half-pps", 0)));
}

double radio::offset_s(size_t board)
{
    board_clock &clock = clocks[board];
    if (clock.changes_at_s >= 0 && wall_s() >= clock.changes_at_s)
        clock = {clock.next_offset_s};
    return clock.offset_s;
}

uhd::time_spec_t radio::now(size_t board)
{
    return joined ? time_of(present()) + (offset_s(board) - offset_s(0))
                  : wall_s() + offset_s(board);
}

uhd::time_spec_t radio::last_pps(size_t board)
{
    return has_pps(board) ? std::floor(wall_s()) + offset_s(board) : 0.0;
}

void radio::set_time(size_t board, uhd::time_spec_t time, bool at_next_pps)
{
    const double edge_s = std::floor(wall_s()) + 1, before_s = offset_s(board);
    if (at_next_pps && has_pps(board))
        clocks[board] = {before_s, time.get_real_secs() - edge_s, edge_s};
    else if (!at_next_pps && joined)
        anchor = time - seconds(present());
    else if (!at_next_pps)
        clocks[board] = {time.get_real_secs() - wall_s()};
}

bool radio::boards_agree()
{
    for (size_t board = 1; board < n_boards && board * n_channels[0] < chains[0].n_streamed;
         board++)
        if (clock_sources[board] == "internal" || time_sources[board] == "internal" ||
            offset_s(board) != offset_s(0))
            return false;
    return true;
}

bool radio::ref_locked(size_t board)
{
    return clock_sources[board] != "internal" && !faults.holds("no-ref", 0) &&
           wall_s() > opened_s + 0.03;
}

bool radio::lo_locked()
{
    if (!joined)
        run_commands(now(0));
    return !faults.holds("no-lo", 0) && wall_s() > tuned_s + 0.002;
}

void radio::join(uhd::time_spec_t time, uint64_t sample)
{
    if (joined)
        return;
    rate_hz = granted_rate_hz(chains[0].n_streamed == 0);
    const long decimation = std::lround(clock_hz() / rate_hz);
    droops = decimation > 1 && decimation % 2;
    if (chains[0].n_streamed && chains[1].n_streamed && rate_hz != granted_rate_hz(true))
        throw uhd::value_error("the virtual USRP has one rate for both directions");
    run_commands(time);
    bl_error error;
    if (!bl_air_join(air.get(), rate_hz, int(chains[0].n_streamed), int(chains[1].n_streamed),
                     &error))
        throw uhd::io_error(error.message);
    const std::lock_guard<std::mutex> lock(bench_mutex);
    joined = true;
    offset_s(0); // takes a time that was set for a PPS
    anchor = time - seconds(sample);
    for (const radio *other : siblings()) {
        const auto n_later =
            int64_t(bl_air_get_info(air.get())->origin - bl_air_get_info(other->air.get())->origin);
        anchor = other->anchor + uhd::time_spec_t::from_ticks(n_later, rate_hz) +
                 (offset_s(0) - other->clocks[0].offset_s);
    }
    apply_settings();
}

uint64_t radio::present()
{
    const bl_air_info *info = bl_air_get_info(air.get());
    bl_error error;
    if (faults.holds("unplug", seconds(info->now)))
        throw uhd::io_error("the device has been unplugged");
    if (!info->paced || faults.holds("stall", seconds(info->now)))
        return info->now;
    // Asking the air takes a round trip, so for a moment the wall clock stands in.
    if (!asked_sample || wall_s() > asked_s + 2e-3) {
        require(bl_air_wait(air.get(), info->now, false, &error), error);
        asked_sample = info->now;
        asked_s = wall_s();
    }
    const uint64_t n_since = asked_sample ? uint64_t((wall_s() - asked_s) * rate_hz) : 0;
    return latest_sample = std::max({latest_sample, info->now, asked_sample + n_since});
}

uhd::time_spec_t radio::time_of(uint64_t sample) const
{
    return anchor + uhd::time_spec_t::from_ticks(int64_t(sample), rate_hz);
}

int64_t radio::sample_of(uhd::time_spec_t time) const
{
    return (time - anchor).to_ticks(rate_hz);
}

double radio::seconds(uint64_t sample) const
{
    return double(sample) / rate_hz;
}

} // namespace beamloop
