// The face that libuhd sees: a finder, a property tree and two streamers.
#include "core/message.h"
#include "radio.hpp"

#include <uhd/device.hpp>
#include <uhd/exception.hpp>
#include <uhd/types/ranges.hpp>
#include <uhd/types/sensors.hpp>
#include <uhd/usrp/dboard_eeprom.hpp>
#include <uhd/usrp/mboard_eeprom.hpp>
#include <uhd/usrp/subdev_spec.hpp>
#include <uhd/utils/static.hpp>
#include <uhd/version.hpp>

#include <algorithm>
#include <cmath>

namespace beamloop
{
namespace
{

using guard = std::lock_guard<std::recursive_mutex>;
using names = std::vector<std::string>;

// What both streamers hold: the radio, and floats for a caller who works in sc16.
class stream
{
  protected:
    stream(std::shared_ptr<radio> owner, bool transmit, const uhd::stream_args_t &args)
        : device(std::move(owner)), n_channels(std::max<size_t>(args.channels.size(), 1)),
          whole_numbers(args.cpu_format == "sc16"), floats(n_channels), pointers(n_channels)
    {
        if (!whole_numbers && args.cpu_format != "fc32")
            throw uhd::value_error("the virtual USRP streams fc32 and sc16");
        for (size_t i = 0; i < args.channels.size(); i++)
            if (args.channels[i] != i || i >= device->n_boards * device->n_channels[transmit])
                throw uhd::value_error("the virtual USRP streams its channels in order, from 0");
        const guard lock(device->mutex);
        device->open_stream(transmit, n_channels);
    }

    float *values(size_t channel, size_t n_samples)
    {
        floats[channel].resize(std::max(floats[channel].size(), n_samples));
        return reinterpret_cast<float *>(pointers[channel] = floats[channel].data());
    }

    std::shared_ptr<radio> device;
    size_t n_channels;
    bool whole_numbers;
    std::vector<std::vector<bl_cf32>> floats;
    std::vector<bl_cf32 *> pointers;
};

class receiver : public uhd::rx_streamer, stream
{
  public:
    receiver(std::shared_ptr<radio> owner, const uhd::stream_args_t &args)
        : stream(std::move(owner), false, args)
    {
    }

    size_t get_num_channels() const override
    {
        return n_channels;
    }
    size_t get_max_num_samps() const override
    {
        return packet_samples;
    }

    void issue_stream_cmd(const uhd::stream_cmd_t &command) override
    {
        const guard lock(device->mutex);
        device->command_stream(command);
    }

    size_t recv(const buffs_type &buffers, const size_t max_samples, uhd::rx_metadata_t &metadata,
                const double timeout_s, const bool one_packet) override
    {
        const guard lock(device->mutex);
        const size_t wanted = one_packet ? std::min(max_samples, packet_samples) : max_samples;
        for (size_t c = 0; c < n_channels; c++)
            values(c, wanted);
        const size_t n = wanted ? device->receive(pointers.data(), wanted, metadata, timeout_s) : 0;
        for (size_t c = 0; c < n_channels; c++) {
            const float *x = values(c, n);
            for (size_t i = 0; i < 2 * n; i++) {
                // The air has clipped the values, and adding a half rounds them.
                const auto word = int16_t(int(x[i] * 32767 + 32768.5f) - 32768);
                if (whole_numbers)
                    static_cast<int16_t *>(buffers[c])[i] = word;
                else
                    static_cast<float *>(buffers[c])[i] = float(word) / 32767;
            }
        }
        return n;
    }

#if UHD_VERSION >= 4080000
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info> &, const size_t) override
    {
        throw uhd::not_implemented_error("the virtual USRP is no RFNoC device");
    }
#endif
};

class transmitter : public uhd::tx_streamer, stream
{
  public:
    transmitter(std::shared_ptr<radio> owner, const uhd::stream_args_t &args)
        : stream(std::move(owner), true, args)
    {
    }

    size_t get_num_channels() const override
    {
        return n_channels;
    }
    size_t get_max_num_samps() const override
    {
        return packet_samples;
    }

    size_t send(const buffs_type &buffers, const size_t n_samples,
                const uhd::tx_metadata_t &metadata, const double timeout_s) override
    {
        const guard lock(device->mutex);
        std::vector<const bl_cf32 *> channels(n_channels);
        for (size_t c = 0; n_samples && c < n_channels; c++) {
            float *x = whole_numbers ? values(c, n_samples) : nullptr;
            for (size_t i = 0; x && i < 2 * n_samples; i++)
                x[i] = float(static_cast<const int16_t *>(buffers[c])[i]) / 32767;
            channels[c] = x ? pointers[c] : static_cast<const bl_cf32 *>(buffers[c]);
        }
        return device->send(channels.data(), n_samples, metadata, timeout_s);
    }

    bool recv_async_msg(uhd::async_metadata_t &message, double timeout_s) override
    {
        const guard lock(device->mutex);
        return device->next_message(message, timeout_s);
    }

#if UHD_VERSION >= 4080000
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info> &, const size_t) override
    {
        throw uhd::not_implemented_error("the virtual USRP is no RFNoC device");
    }
#endif
};

class usrp : public uhd::device
{
  public:
    explicit usrp(const uhd::device_addr_t &args) : core(std::make_shared<radio>(args))
    {
        _type = USRP;
        _tree = uhd::property_tree::make();
        constant<std::string>("/name", core->kind.name);
        for (size_t board = 0; board < core->n_boards; board++) {
            const uhd::fs_path root = uhd::fs_path("/mboards") / board;
            add_board(root, board);
            add_direction(root, board, false);
            add_direction(root, board, true);
        }
    }

    uhd::rx_streamer::sptr get_rx_stream(const uhd::stream_args_t &args) override
    {
        return std::make_shared<receiver>(core, args);
    }

    uhd::tx_streamer::sptr get_tx_stream(const uhd::stream_args_t &args) override
    {
        return std::make_shared<transmitter>(core, args);
    }

    bool recv_async_msg(uhd::async_metadata_t &message, double timeout_s) override
    {
        const guard lock(core->mutex);
        return core->next_message(message, timeout_s);
    }

  private:
    std::shared_ptr<radio> core;

    template <typename T> void constant(const uhd::fs_path &path, const T &value)
    {
        _tree->create<T>(path).set(value);
    }

    template <typename F> auto locked(F function)
    {
        return [this, function](const auto &...arguments) {
            const guard lock(core->mutex);
            return function(arguments...);
        };
    }

    // A number that the device rounds into its range, and then acts on.
    void setting(const uhd::fs_path &path, const uhd::meta_range_t &range, double start,
                 const std::function<void(double)> &act)
    {
        constant(path / "range", range);
        _tree->create<double>(path / "value")
            .set_coercer([range](double value) { return range.clip(value, true); })
            .set(start)
            .add_coerced_subscriber(locked(act));
    }

    void choice(const uhd::fs_path &path, const names &options,
                const std::function<void(const std::string &)> &act)
    {
        constant(path / "options", options);
        _tree->create<std::string>(path / "value")
            .set_coercer([options](const std::string &value) {
                std::string all;
                for (const std::string &option : options)
                    all += " " + option;
                if (std::find(options.begin(), options.end(), value) == options.end())
                    throw uhd::value_error("'" + value + "' is not one of" + all);
                return value;
            })
            .set(options[0])
            .add_coerced_subscriber(locked(act));
    }

    void sensor(const uhd::fs_path &path, const std::function<bool()> &read)
    {
        _tree->create<uhd::sensor_value_t>(path).set_publisher(
            locked([read] { return uhd::sensor_value_t("lock", read(), "locked", "unlocked"); }));
    }

    void add_board(const uhd::fs_path &root, size_t board)
    {
        using time = uhd::time_spec_t;
        uhd::usrp::mboard_eeprom_t eeprom;
        eeprom["serial"] = "VIRTUAL" + std::to_string(board);
        if (!core->faults.holds("no-name", 0))
            constant<std::string>(root / "name", core->kind.name);
        constant(root / "eeprom", eeprom);
        _tree->create<double>(root / "tick_rate")
            .set_publisher(locked([this] { return core->clock_hz(); }))
            .add_coerced_subscriber(locked([this](double hz) { core->set_clock(hz); }));
        _tree->create<time>(root / "time/now")
            .set_publisher(locked([this, board] { return core->now(board); }))
            .add_coerced_subscriber(
                locked([this, board](const time &t) { core->set_time(board, t, false); }));
        _tree->create<time>(root / "time/pps")
            .set_publisher(locked([this, board] { return core->last_pps(board); }))
            .add_coerced_subscriber(
                locked([this, board](const time &t) { core->set_time(board, t, true); }));
        _tree->create<time>(root / "time/cmd")
            .set(0.0)
            .add_coerced_subscriber(locked([this](const time &t) { core->command_time = t; }));
        const names sources = {"internal", "external", "gpsdo"};
        choice(root / "clock_source", sources,
               [this, board](const std::string &s) { core->clock_sources[board] = s; });
        choice(root / "time_source", sources,
               [this, board](const std::string &s) { core->time_sources[board] = s; });
        sensor(root / "sensors/ref_locked", [this, board] { return core->ref_locked(board); });
    }

    void add_direction(const uhd::fs_path &root, size_t board, bool transmit)
    {
        const std::string x = transmit ? "tx" : "rx";
        uhd::usrp::subdev_spec_t spec;
        constant(root / "dboards/A" / (x + "_eeprom"), uhd::usrp::dboard_eeprom_t());
        constant<std::string>(root / (x + "_codecs/A/name"), "virtual");
        _tree->create<int>(root / (x + "_codecs/A/gains"));
        for (size_t i = 0; i < core->n_channels[transmit]; i++) {
            spec.emplace_back("A", std::to_string(i));
            add_channel(root / (x + "_dsps") / i, root / "dboards/A" / (x + "_frontends") / i,
                        transmit, board * core->n_channels[transmit] + i);
        }
        constant(root / (x + "_subdev_spec"), spec);
    }

    void add_channel(const uhd::fs_path &dsp, const uhd::fs_path &front, bool transmit,
                     size_t channel)
    {
        const auto shift_range = [this] {
            return uhd::meta_range_t(-core->clock_hz() / 2, core->clock_hz() / 2, 0x1p-4);
        };
        _tree->create<uhd::meta_range_t>(dsp / "rate/range").set_publisher(locked([this] {
            return uhd::meta_range_t(core->clock_hz() / 1024,
                                     core->kind.is_b2xx() ? 61.44e6 : core->clock_hz());
        }));
        _tree->create<double>(dsp / "rate/value")
            .set_publisher(locked([this, transmit] { return core->granted_rate_hz(transmit); }))
            .add_coerced_subscriber(
                locked([this, transmit](double hz) { core->ask_for_rate(transmit, hz); }));
        _tree->create<uhd::meta_range_t>(dsp / "freq/range").set_publisher(locked(shift_range));
        _tree->create<double>(dsp / "freq/value")
            .set_coercer(locked([shift_range](double hz) { return shift_range().clip(hz, true); }))
            .set(0)
            .add_coerced_subscriber(locked(
                [this, transmit, channel](double hz) { core->tune(transmit, channel, true, hz); }));
        setting(front / "freq", {50e6, 6e9, 1e3}, 2.45e9,
                [this, transmit, channel](double hz) { core->tune(transmit, channel, false, hz); });
        setting(front / "gains/PGA", {0, core->kind.max_gain_db[transmit], transmit ? 0.25 : 1}, 0,
                [this, transmit, channel](double db) { core->set_gain(transmit, channel, db); });
        setting(front / "bandwidth", {200e3, 56e6}, 56e6, [](double) {});
        choice(front / "antenna", transmit ? names{"TX/RX"} : names{"RX2", "TX/RX"},
               [](const std::string &) {});
        constant<std::string>(front / "name", "virtual");
        constant<std::string>(front / "connection", "IQ");
        constant(front / "use_lo_offset", false);
        sensor(front / "sensors/lo_locked", [this] { return core->lo_locked(); });
    }
};

// It answers only when asked for by type, so it never stands in for a real device.
uhd::device_addrs_t find(const uhd::device_addr_t &hint)
{
    return hint.get("type", "") == "beamloop" ? uhd::device_addrs_t{hint} : uhd::device_addrs_t{};
}

} // namespace
} // namespace beamloop

UHD_STATIC_BLOCK(register_beamloop)
{
    // Its copy of the library speaks to the user of whatever program loaded it.
    bl_spell_settings_as_flags();
    uhd::device::register_device(
        beamloop::find,
        [](const uhd::device_addr_t &args) { return std::make_shared<beamloop::usrp>(args); },
        uhd::device::USRP);
}

// The module links the library's BLAS code but never runs it. This takes the place of the library's
// own definition, so that loading the module leaves the OpenBLAS of UHD's host program alone.
extern "C" __attribute__((visibility("hidden"))) void bl_blas_limit_threads()
{
}
