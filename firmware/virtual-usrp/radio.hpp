// The virtual USRP's insides: clocks, the command queue and the two radio chains. It is as strict
// as hardware wherever software can tell.
#pragma once

#include "air/client.h"
#include "droop.hpp"
#include "models.hpp"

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
    ~radio();
    radio(const radio &) = delete;
    radio &operator=(const radio &) = delete;

    std::recursive_mutex mutex;
    const model kind;
    fault_list faults;
    const size_t n_boards;

    size_t n_channels[2] = {}; // to receive and to transmit, on each board

    double clock_hz() const;
    void set_clock(double wanted_hz);
    void ask_for_rate(bool transmit, double wanted_hz);
    double granted_rate_hz(bool transmit) const;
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

  private:
    struct chain {
        double wanted_hz = 10e6, rf_hz = 0, dsp_hz = 0;
        size_t n_streamed = 0, n_buffered = 0;
        droop filters[BL_MAX_ANTENNAS];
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
    double fixed_clock_hz; // 0 while a B2xx picks its own
    double latest_wanted_hz = 10e6;
    bool droops = false;
    const std::string air_name; // empty for an air of its own

    // Until the first sample is due, time is the wall clock's. From then on it is the air's.
    bool joined = false;
    uhd::time_spec_t anchor; // the device's time at the air's sample 0
    double rate_hz = 0;
    double asked_s = 0; // when a paced air last told its time
    uint64_t asked_sample = 0, latest_sample = 0;

    bool receiving = false, counted = false;
    uint64_t rx_position = 0, rx_left = 0;
    uint64_t rx_expected = 0; // where the air would go on
    double rx_fraction = 0;
    uhd::rx_metadata_t::error_code_t rx_error = uhd::rx_metadata_t::ERROR_CODE_NONE;

    bool in_burst = false, dropping = false;
    uint64_t tx_position = 0;
    std::vector<bl_cf32> outgoing[BL_MAX_ANTENNAS];   // between packets, those still in the filters
    std::deque<std::pair<uint64_t, size_t>> buffered; // each packet's end and length
    size_t n_tx_buffered = 0;
    std::deque<uhd::async_metadata_t> messages;

    static double wall_s();
    std::vector<radio *> siblings() const;
    void let_siblings_pass(uint64_t sample);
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
    bool await_packet(size_t n_samples, uhd::rx_metadata_t &metadata, double timeout_s);
    uint64_t soonest_sample();
    bool place_packet(const uhd::tx_metadata_t &metadata, size_t offset);
    bool await_room(size_t n_samples, double timeout_s);
    void emit(const bl_cf32 *const *channels, size_t offset, size_t n_samples);
    void end_burst();
    void post(uhd::async_metadata_t::event_code_t code, uint64_t sample);
};

void sleep_s(double seconds);

// Throws if the air has failed or ended.
bl_air_status require(bl_air_status status, const bl_error &error);

} // namespace beamloop
