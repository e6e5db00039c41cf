/*
 * Where samples come from and go to. One thread at a time may use a radio. A live one has a
 * streaming thread of its own, and holds a quarter of a second for a caller who is held up.
 */
#ifndef BEAMLOOP_RADIO_H
#define BEAMLOOP_RADIO_H

#include <beamloop/types.h>

BL_BEGIN_DECLS

/* Little-endian, I before Q, interleaved by channel. */
typedef enum {
    BL_FORMAT_UNKNOWN,
    BL_FORMAT_CF32,
    BL_FORMAT_SC16,
    BL_FORMAT_SC8,
    BL_FORMAT_CF64,
    BL_FORMAT_CU8, /* RTL-SDR's: zero is 127.5 */
    BL_FORMAT_COUNT
} bl_sample_format;

/* Zero is each field's default. A field that contradicts a recording's metadata is an error. */
typedef struct {
    /* "file:PATH[,PATH...]", a path for each antenna, or - for a pipe; "uhd:ARGS";
     * "air:NAME[/NODE]" */
    const char *address;
    bool transmit;
    bl_sample_format format; /* of a file. Default: from its extension, else cf32 */
    int n_channels;
    double rate_hz;
    double default_rate_hz; /* holds if neither rate_hz nor the recording or the air gives one */
    double signal_rate_hz;  /* the caller's samples are resampled from or to this rate */
    double freq_hz;         /* uhd: needs it */
    bool conjugate;         /* negate Q, which undoes a swap of I and Q */

    /* For devices and the air. */
    int n_tx_channels; /* makes a receiving radio transmit too, through bl_radio_send */
    double rx_offset_hz, tx_offset_hz; /* of each direction from freq_hz */
    bl_numbers gains_db;               /* default: 40% of the way up a device's range */
    bl_numbers tx_gains_db;            /* default: a device's minimum */
    bool auto_gain;
    double lo_offset_hz;
    const char *clock_source, *time_source; /* default: "internal"; "external" for several boards */
    const char *antenna, *tx_antenna;       /* ports, such as "RX2" and "TX/RX" */
    bool (*interrupted)(void);              /* polled during long waits, which then fail */

    double shift_hz; /* the received signal lies this far above the centre, and is moved there */
} bl_radio_config;

typedef enum {
    BL_RADIO_OVERFLOW,
    BL_RADIO_LOST_PACKET,
    BL_RADIO_TIMEOUT,
    BL_RADIO_LATE_COMMAND,
    BL_RADIO_ALIGNMENT,
    BL_RADIO_UNDERFLOW,
    BL_RADIO_LATE_BURST,
    BL_RADIO_STALL,         /* the device's clock has stood still for seconds */
    BL_RADIO_BAD_TIMESTAMP, /* samples came with none, or with one in the past, and were dropped */
    BL_RADIO_FAULT_COUNT,
    BL_RADIO_GAP = BL_RADIO_FAULT_COUNT, /* value: the samples lost */
    BL_RADIO_GAIN,                       /* value: the new gain in dB */
    BL_RADIO_SKIPPED_BURST, /* a cell left it out; value: the seconds that it was late */
} bl_radio_event_kind;

typedef struct {
    bl_radio_event_kind kind;
    uint64_t sample; /* at the device's rate */
    double value;
} bl_radio_event;

typedef struct {
    double min_db, max_db;
    double db[BL_MAX_ANTENNAS];
} bl_radio_gains;

/* What was really granted. */
typedef struct {
    bl_sample_format format;
    bool format_assumed; /* nothing stated the format */
    int n_channels;
    double rate_hz;        /* of the device or file */
    double signal_rate_hz; /* of the samples read and written */
    double freq_hz;        /* 0 if unknown */
    /* Samples are lost unless read in time. A device clears this if its clock waits for us. */
    bool live;

    uint64_t n_written; /* where the last write ended, at the signal's rate */

    bool timed; /* a device or the air, for which the rest holds */
    bool ended; /* the air's time is up, and bursts go nowhere */
    char name[64];
    int n_tx_channels;
    double tx_freq_hz;
    bl_radio_gains gains, tx_gains;
    uint64_t n_faults[BL_RADIO_FAULT_COUNT];

    char note[512]; /* for the user: what was guessed about a recording, or is odd in it */

    bool is_hardware;     /* its chains take unknown phases, and too much power harms its inputs */
    double bandwidth_hz;  /* of the analogue filters; 0 if unknown */
    double tx_lead_s;     /* how long before its time a burst must be handed over */
    double least_slack_s; /* the least that any burst with a deadline had beyond that; else NaN */
} bl_radio_info;

/* What one read brought. A read waits at most about 0.1 s, so n_samples may be 0. */
typedef struct {
    size_t n_samples;
    uint64_t n_lost; /* samples missing just before these */
    bool ended;
} bl_radio_block;

typedef struct bl_radio bl_radio;

/* A transmitting radio replaces no file before its first write. */
bl_radio *bl_radio_open(const bl_radio_config *config, bl_error *error);

/* Sends what is buffered, and frees the radio even if that fails. */
bool bl_radio_close(bl_radio *radio, bl_error *error);

const bl_radio_info *bl_radio_get_info(const bl_radio *radio);

/* The files that the radio reads or writes, by index; NULL past the last. */
const char *bl_radio_path(const bl_radio *radio, int index);

/* A file that ends inside a sample gives all its whole samples, then fails. */
bool bl_radio_read(bl_radio *radio, bl_cf32 *const *channels, size_t max_samples,
                   bl_radio_block *block, bl_error *error);

/*
 * channels may be NULL for silence. On a timed radio each call is one burst, which follows the
 * silence before it, or goes as soon as it can if that time has passed.
 */
bool bl_radio_write(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                    bl_error *error);

/* Waits until all that was written has left, so that its faults are counted. Closing does too. */
bool bl_radio_drain(bl_radio *radio, bl_error *error);

/* Timed radios count from the first sample received, at the signal's rate. */

/* The earliest sample at which a burst handed over now is sure to be in time. */
bool bl_radio_earliest(bl_radio *radio, uint64_t *sample, bl_error *error);

/*
 * Sends one burst of up to 2^21 device samples, after all earlier ones. A radio that also receives
 * queues it, and never waits. One that is too late counts as a fault.
 */
bool bl_radio_send(bl_radio *radio, const bl_cf32 *const *channels, size_t n_samples,
                   uint64_t at_sample, bl_error *error);

/* For all channels, at once. */
bool bl_radio_set_gain(bl_radio *radio, bool transmit, double gain_db, bl_error *error);

/* One other thread may call each of the next two while the radio is in use. */

/* Returns false if there is none. Events that find no room are still counted. */
bool bl_radio_next_event(bl_radio *radio, bl_radio_event *event);

/* Tells the automatic gain where frames lie, so that it can act between them. */
void bl_radio_note_frame(bl_radio *radio, uint64_t sample, size_t n_samples);

BL_END_DECLS
#endif
