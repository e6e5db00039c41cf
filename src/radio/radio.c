/* A radio's life, and what its drivers share. */
#include "radio/radio.h"

#include "core/error.h"
#include "core/settings.h"
#include "core/thread.h"
#include "radio/device_array.h"
#include "radio/zeromq.h"

#include <string.h>

enum { N_EVENT_SLOTS = 4096 };

static const double stall_s = 2, warning_interval_s = 1;

/* A B210's synthesiser misses a rate by up to 1e-8. That is far less than a crystal's error, which
 * every receiver follows, so it is not worth resampling. */
static const double same_rate_share = 1e-7;

#ifndef BL_HAVE_UHD
bool bl_uhd_open(bl_device *device, char *where, const bl_radio_config *config, bl_error *error)
{
    (void)device, (void)config;
    return bl_fail_as(DEVICE, error,
                      "this build has no UHD, so it cannot open uhd:%s. Install libuhd-dev and run "
                      "make again; file: and air: work without it",
                      where);
}
#endif

static const struct {
    const char *scheme;
    bl_device_open *receive, *transmit;
    bool timed;
    const char *instead_of_several; /* NULL if devices of this kind can share their time */
} drivers[] = {
    {"file:", bl_file_open_reader, bl_file_open_writer, false,
     "join the antennas' files with commas"},
    {"uhd:", bl_uhd_open, bl_uhd_open, true, NULL},
    {"air:", bl_air_open, bl_air_open, true, "give the node more antennas"},
    {"zmq:", bl_zmq_open_receiver, bl_zmq_open_transmitter, false,
     "join the antennas' addresses with commas"},
};

static bool is_rate(double rate_hz)
{
    return rate_hz == 0 || (rate_hz >= BL_MIN_RATE_HZ && rate_hz <= BL_MAX_RATE_HZ);
}

/* The limits are those of the options. A shift is held against the granted rate later. */
static const bl_setting frequencies[] = {
    BL_KEY(bl_radio_config, "freq_hz", NUMBER, freq_hz, 0, 1e12),
    BL_KEY(bl_radio_config, "rx_offset_hz", NUMBER, rx_offset_hz, -1e12, 1e12),
    BL_KEY(bl_radio_config, "tx_offset_hz", NUMBER, tx_offset_hz, -1e12, 1e12),
    BL_KEY(bl_radio_config, "lo_offset_hz", NUMBER, lo_offset_hz, -1e9, 1e9),
    BL_KEY(bl_radio_config, "shift_hz", NUMBER, shift_hz, -1e11, 1e11),
    {0},
};

static bool check_gains(const bl_numbers *gains_db, bl_error *error)
{
    if ((unsigned)gains_db->count > BL_MAX_ANTENNAS)
        return bl_fail(error, "a radio takes 0 to %d gains, not %d", BL_MAX_ANTENNAS,
                       gains_db->count);
    for (int c = 0; c < gains_db->count; c++)
        if (!isfinite(gains_db->values[c]))
            return bl_fail(error, "a gain must be finite, not %g dB", gains_db->values[c]);
    return true;
}

static bool check(const bl_radio_config *c, const bl_radio_extras *extras, bl_error *error)
{
    if (!bl_settings_check_numbers(frequencies, c, error) || !check_gains(&c->gains_db, error) ||
        !check_gains(&c->tx_gains_db, error))
        return false;
    if (!is_rate(c->rate_hz) || !is_rate(c->signal_rate_hz) || !is_rate(c->default_rate_hz))
        return bl_fail(error, "a sample rate must be from %g to %g Hz", BL_MIN_RATE_HZ,
                       BL_MAX_RATE_HZ);
    if ((unsigned)c->n_channels > BL_MAX_ANTENNAS || (unsigned)c->n_tx_channels > BL_MAX_ANTENNAS)
        return bl_fail(error, "a radio has 1 to %d channels", BL_MAX_ANTENNAS);
    if ((unsigned)c->format >= BL_FORMAT_COUNT)
        return bl_fail(error, "unknown sample format");
    if (c->transmit && (c->n_tx_channels || c->auto_gain))
        return bl_fail(error, "a second direction and automatic gain are for receiving radios");
    if (c->transmit && c->shift_hz)
        return bl_fail(error, "a shift is for receiving radios");
    const bool for_device =
        c->n_tx_channels || c->gains_db.count || c->tx_gains_db.count || c->auto_gain;
    const bool for_uhd =
        c->lo_offset_hz || c->clock_source || c->time_source || c->antenna || c->tx_antenna;
    if (for_device && !strncmp(c->address, "file:", 5))
        return bl_fail(error,
                       "a file has no gain, and cannot both send and receive: use uhd: or air:");
    if (extras->tx_lead_s && !strncmp(c->address, "file:", 5))
        return bl_fail(error, "a file has no clock, so it takes no {{tx-lead}}");
    if (extras->variable && (c->transmit || strncmp(c->address, "file:", 5) != 0))
        return bl_fail(error, "{{variable}} is for reading MATLAB files and text");
    if ((for_device || extras->tx_lead_s) && !strncmp(c->address, "zmq:", 4))
        return bl_fail(error, "a zmq: stream runs one way, with no gain or clock: set those in the "
                              "flowgraph, or use uhd: or air:");
    if (extras->bandwidth_hz && strncmp(c->address, "uhd:", 4) != 0)
        return bl_fail(error, "{{bandwidth}} is for uhd: radios");
    if (extras->n_more >= BL_MAX_ANTENNAS)
        return bl_fail(error, "a radio has at most %d devices", BL_MAX_ANTENNAS);
    if (for_uhd && strncmp(c->address, "uhd:", 4) != 0)
        return bl_fail(
            error, "antenna ports, an LO offset, and clock and time sources are for uhd: radios");
    return true;
}

static bool open_device(bl_radio *radio, bl_error *error)
{
    const bl_radio_config *c = &radio->config;
    if (bl_memory_is_given(&radio->extras.memory))
        return bl_memory_open(&radio->device, c, error);
    for (int i = 0; i < BL_COUNT(drivers); i++) {
        const size_t n_scheme = strlen(drivers[i].scheme);
        if (strncmp(c->address, drivers[i].scheme, n_scheme) != 0)
            continue;
        bl_device_open *open = c->transmit ? drivers[i].transmit : drivers[i].receive;
        if (radio->extras.n_more && drivers[i].instead_of_several)
            return bl_fail(error, "only USRPs can be named more than once with {{radio}}: %s",
                           drivers[i].instead_of_several);
        if (drivers[i].timed)
            return bl_device_array_open(&radio->device, open, n_scheme, error);
        char *where = bl_arena_printf(&radio->arena, "%s", c->address + n_scheme);
        return bl_arena_check(&radio->arena, error) && open(&radio->device, where, c, error);
    }
    return bl_fail(error, "unknown radio '%s': write file:PATH, uhd:ARGS, air:NAME or zmq:ADDRESS",
                   c->address);
}

static bool settle_rates(bl_radio *radio, bl_error *error)
{
    bl_radio_info *info = &radio->device.info;
    if (!info->rate_hz)
        return bl_fail(error, "the sample rate is unknown");
    if (radio->config.signal_rate_hz || !info->signal_rate_hz)
        info->signal_rate_hz =
            radio->config.signal_rate_hz ? radio->config.signal_rate_hz : info->rate_hz;
    const double ratio = info->rate_hz / info->signal_rate_hz;
    if (ratio > BL_MAX_RATE_RATIO || ratio * BL_MAX_RATE_RATIO < 1)
        return bl_fail(error, "the sample rate %g and the signal's %g differ more than %d times",
                       info->rate_hz, info->signal_rate_hz, BL_MAX_RATE_RATIO);
    if (info->timed && ratio < BL_MIN_RATE_SHARE)
        return bl_fail_as(DEVICE, error,
                          "the device grants %.10g samples a second, too few for a signal at %.10g",
                          info->rate_hz, info->signal_rate_hz);
    if (!(fabs(radio->config.shift_hz) <= info->rate_hz / 2))
        return bl_fail(
            error,
            "a shift of %.10g Hz lies outside the samples' band, which is %.10g Hz to each side",
            radio->config.shift_hz, info->rate_hz / 2);
    radio->resampling = fabs(ratio - 1) > same_rate_share;
    if (!radio->resampling)
        info->signal_rate_hz = info->rate_hz;
    info->least_slack_s = NAN;
    return true;
}

static bool prepare(bl_radio *radio, bl_error *error)
{
    const bl_radio_info *info = &radio->device.info;
    bl_arena *arena = &radio->arena;
    const bool receives = !radio->config.transmit,
               converts = radio->resampling || radio->config.conjugate;
    if (receives)
        bl_excerpt_init(&radio->excerpt, arena, info->n_channels);
    /* The shift is stated for the true spectrum, and applied before the mirror is undone. */
    radio->shift_cycles =
        (radio->config.conjugate ? 1 : -1) * radio->config.shift_hz / info->rate_hz;
    for (int i = 0; i < BL_SHIFT_SAMPLES; i++)
        radio->shift_phasors[i] = bl_phasor(radio->shift_cycles * i);
    if (radio->resampling && receives)
        bl_resampler_init(&radio->rx_resampler, arena, info->n_channels, bl_radio_ratio(radio));
    if (radio->resampling && info->n_tx_channels)
        bl_resampler_init(&radio->tx_resampler, arena, info->n_tx_channels,
                          1 / bl_radio_ratio(radio));
    for (int c = 0; c < BL_MAX(info->n_channels, info->n_tx_channels); c++)
        radio->buffer[c] = BL_NEW(arena, bl_cf32, BL_RESAMPLER_BLOCK);
    for (int c = 0; info->timed && converts && c < info->n_tx_channels; c++)
        radio->burst[c] = BL_NEW(arena, bl_cf32, BL_MAX_BURST);
    return bl_arena_check(arena, error);
}

void bl_device_init(bl_device *device, bl_arena *arena, const bl_radio_config *config,
                    const bl_radio_extras *extras)
{
    device->arena = arena;
    device->config = config;
    device->extras = extras;
    bl_ring_init(&device->events, arena, N_EVENT_SLOTS, sizeof(bl_radio_event));
}

bl_radio *bl_radio_open(const bl_radio_config *config, bl_error *error)
{
    return BL_GIVEN(error, config) ? bl_radio_open_with(config, &(bl_radio_extras){0}, error)
                                   : NULL;
}

bl_radio *bl_radio_open_again(const bl_radio *radio, bl_error *error)
{
    return bl_radio_open_with(&radio->config, &radio->extras, error);
}

bool bl_radio_is_converted(const bl_radio *radio)
{
    return radio->device.converted;
}

bl_radio *bl_radio_open_with(const bl_radio_config *config, const bl_radio_extras *extras,
                             bl_error *error)
{
    bl_radio *radio = bl_arena_object(sizeof *radio, error);
    if (!radio)
        return NULL;
    radio->config = *config;
    radio->extras = *extras;
    radio->end_time = UINT64_MAX;
    radio->config.address =
        bl_arena_printf(&radio->arena, "%s", config->address ? config->address : "");
    bl_device_init(&radio->device, &radio->arena, &radio->config, &radio->extras);
    if (bl_arena_check(&radio->arena, error) && check(&radio->config, extras, error) &&
        open_device(radio, error) && settle_rates(radio, error) && prepare(radio, error))
        return radio;
    const bl_failure failure = bl_last_failure();
    bl_radio_close(radio, NULL);
    bl_fail_again(error, &failure);
    return NULL;
}

bool bl_radio_close(bl_radio *radio, bl_error *error)
{
    if (!radio)
        return true;
    const bool drained = bl_radio_drain(radio, error);
    const bl_failure failure = bl_last_failure();
    const bool closed = !radio->device.close || radio->device.close(&radio->device, error);
    bl_arena_free(&radio->arena);
    return drained ? closed : bl_fail_again(error, &failure);
}

const bl_radio_info *bl_radio_get_info(const bl_radio *radio)
{
    if (!BL_GIVEN(NULL, radio))
        return NULL;
    return &radio->device.info;
}

const bl_radio_config *bl_radio_get_config(const bl_radio *radio)
{
    return &radio->config;
}

const atomic_bool *bl_radio_streaming(const bl_radio *radio)
{
    static const atomic_bool never;
    return radio->device.timed ? &((const bl_device_array *)radio->device.state)->streaming
                               : &never;
}

bool bl_radio_is_real_time(const bl_radio *radio)
{
    return radio->device.timed &&
           ((const bl_device_array *)radio->device.state)->streamers->real_time;
}

bool bl_radio_may_warn(bl_radio *radio)
{
    const bool may = bl_now_s() >= radio->next_warning_s;
    if (may)
        radio->next_warning_s = bl_now_s() + warning_interval_s;
    return may;
}

bl_radio_stated bl_radio_get_stated(const bl_radio *radio)
{
    const bl_device *d = &radio->device;
    if (!strncmp(radio->config.address, "zmq:", 4))
        return (bl_radio_stated){.n_channels = true};
    const bool is_raw = d->n_paths && d->n_raw_paths == d->n_paths;
    return (bl_radio_stated){!is_raw, !is_raw || d->n_paths > 1, d->states_rate};
}

const bl_excerpt *bl_radio_excerpt(const bl_radio *radio)
{
    return &radio->excerpt;
}

const char *bl_radio_path(const bl_radio *radio, int index)
{
    if (!BL_GIVEN(NULL, radio))
        return NULL;
    return index >= 0 && index < radio->device.n_paths ? radio->device.paths[index] : NULL;
}

void bl_radio_set_tap(bl_radio *radio, bl_radio_tap *tap, void *context)
{
    radio->tap = tap;
    radio->tap_context = context;
}

bool bl_radio_set_gain(bl_radio *radio, bool transmit, double gain_db, bl_error *error)
{
    if (!BL_GIVEN(error, radio))
        return false;
    bl_device *device = &radio->device;
    if (!device->info.timed || (transmit ? !device->info.n_tx_channels : radio->config.transmit))
        return bl_fail_as(STATE, error, "%s has no such gain", radio->config.address);
    bl_radio_gains trial = transmit ? device->info.tx_gains : device->info.gains;
    return bl_device_choose_gains(&trial, &(bl_numbers){1, {gain_db}}, 1, 0, error) &&
           device->set_gain(device, transmit, gain_db, 0, error);
}

void bl_radio_note_frame(bl_radio *radio, uint64_t sample, size_t n_samples)
{
    if (!BL_GIVEN(NULL, radio))
        return;
    const double ratio = bl_radio_ratio(radio);
    bl_agc_note_frame(&radio->agc, (uint64_t)((double)sample * ratio),
                      (uint64_t)((double)n_samples * ratio));
}

bool bl_radio_next_event(bl_radio *radio, bl_radio_event *event)
{
    if (!BL_GIVEN(NULL, radio && event))
        return false;
    const bl_radio_event *oldest = bl_ring_peek(&radio->device.events);
    if (oldest) {
        *event = *oldest;
        bl_ring_pop(&radio->device.events);
    }
    return oldest != NULL;
}

void bl_device_report(bl_device *device, bl_radio_event_kind kind, uint64_t sample, double value)
{
    if (kind < BL_RADIO_FAULT_COUNT)
        device->info.n_faults[kind]++;
    bl_radio_event *event = bl_ring_claim(&device->events);
    if (event) {
        *event = (bl_radio_event){kind, sample, value};
        bl_ring_push(&device->events);
    }
}

void bl_device_watch(bl_device *device, bool progressed, uint64_t sample)
{
    const double now_s = bl_now_s();
    if (progressed || !device->progress_s)
        device->progress_s = now_s;
    if (now_s - device->progress_s > stall_s) {
        bl_device_report(device, BL_RADIO_STALL, sample, 0);
        device->progress_s = INFINITY;
    }
}

bool bl_device_choose_gains(bl_radio_gains *gains, const bl_numbers *asked, int n_channels,
                            double default_db, bl_error *error)
{
    if (asked->count > 1 && asked->count != n_channels)
        return bl_fail(error, "%d gains were given for %d channel(s)", asked->count, n_channels);
    for (int c = 0; c < n_channels; c++) {
        gains->db[c] = bl_number_for(asked, c, default_db);
        if (!(gains->db[c] >= gains->min_db && gains->db[c] <= gains->max_db))
            return bl_fail(error, "a gain of %g dB is outside the radio's range, %g to %g",
                           gains->db[c], gains->min_db, gains->max_db);
    }
    return true;
}
