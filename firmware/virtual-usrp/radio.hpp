// The virtual USRP's insides: clocks, the command queue and the two radio chains. It is as strict
// as hardware wherever software can tell.
#pragma once

#include "air/client.h"

#include <uhd/stream.hpp>
#include <uhd/types/device_addr.hpp>

#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

namespace beamloop
{

struct model {
    const char *key, *name;
    double master_clock_hz; // 0: it follows the rate
    size_t max_channels;    // on each board
    int fpga_compat;
};

// The faults= argument: KIND@SECONDS, joined by +. Seconds count from the first sample.
class fault_list
{
  public:
    explicit fault_list(const std::string &text);
    bool holds(const std::string &kind, double time_s) const; // for lasting faults
    bool take(const std::string &kind, double time_s);        // for those that happen once
    double next_after(double time_s) const;

  private:
    std::vector<std::pair<std::string, double>> faults;
};

// Every public call takes `mutex` first.
class radio
{
  public:
    explicit radio(const uhd::device_addr_t &args);

    std::recursive_mutex mutex;
    const model &kind;
    fault_list faults;
    const size_t n_boards;
    double master_clock_hz;
    size_t n_channels[2] = {}; // to receive and to transmit, on each board

    double grant_rate(bool transmit, double rate_hz);
    void tune(bool transmit, size_t channel, bool in_dsp, double freq_hz);
    void set_gain(bool transmit, size_t channel, double gain_db);
    void open_stream(bool transmit, size_t n_streamed);

    uhd::time_spec_t now(size_t board);
    uhd::time_spec_t last_pps(size_t board);
    void set_time(size_t board, uhd::time_spec_t time, bool at_next_pps);
    uhd::time_spec_t command_time;
    std::vector<std::string> clock_sources, time_sources;
    bool ref_locked(size_t board);
    bool lo_locked();

    void command_stream(const uhd::stream_cmd_t &command);
    size_t receive(bl_cf32 *const *channels, size_t max_samples, uhd::rx_metadata_t &metadata,
                   double timeout_s);
    size_t send(const bl_cf32 *const *channels, size_t n_samples,
                const uhd::tx_metadata_t &metadata, double timeout_s);
    bool next_message(uhd::async_metadata_t &message, double timeout_s);

    static constexpr size_t packet_samples = 2000;

  private:
    struct chain {
        double rate_hz = 0, rf_hz = 0, dsp_hz = 0;
        size_t n_streamed = 0;
        double gains_db[BL_MAX_ANTENNAS] = {}, turns[BL_MAX_ANTENNAS] = {};
    };
    struct board_clock {
        double offset_s, next_offset_s = 0, changes_at_s = -1; // against the wall clock
    };

    std::unique_ptr<bl_air_client, void (*)(bl_air_client *)> air;
    chain chains[2];
    std::vector<board_clock> clocks;
    std::deque<std::pair<uhd::time_spec_t, std::function<void()>>> commands;
    uint64_t seed, n_tunes = 0;
    double opened_s, tuned_s = 0;

    // Until the first sample is due, time is the wall clock's. From then on it is the air's.
    bool joined = false;
    uhd::time_spec_t anchor; // the device's time at the air's sample 0
    double rate_hz = 0;

    bool receiving = false, counted = false;
    uint64_t rx_position = 0, rx_left = 0;
    uint64_t rx_expected = 0; // where the air would go on
    double rx_fraction = 0;
    uhd::rx_metadata_t::error_code_t rx_error = uhd::rx_metadata_t::ERROR_CODE_NONE;

    bool in_burst = false;
    uint64_t tx_position = 0;
    std::deque<uhd::async_metadata_t> messages;

    double wall_s() const;
    double offset_s(size_t board);
    bool has_pps(size_t board) const;
    bool boards_agree();
    void join(uhd::time_spec_t time, uint64_t sample);
    void apply_settings();
    void schedule(std::function<void()> action);
    void run_commands(uhd::time_spec_t until);
    uint64_t present();
    uhd::time_spec_t time_of(uint64_t sample) const;
    int64_t sample_of(uhd::time_spec_t time) const;
    double seconds(uint64_t sample) const;
    bool is_stalled(double timeout_s);
    bool pass_time(uint64_t sample, bool drop, double timeout_s);
    bool inject_rx_fault(uhd::rx_metadata_t &metadata);
    bool begin_packet(const uhd::tx_metadata_t &metadata, bool first);
    void post(uhd::async_metadata_t::event_code_t code, uint64_t sample);
};

// Throws if the air has failed or ended.
bl_air_status require(bl_air_status status, const bl_error &error);

} // namespace beamloop
