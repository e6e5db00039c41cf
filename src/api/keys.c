/* Every key of bl_options, which is also an option of the program. */
#include "api/options.h"

#include "api/tx_mode.h"
#include "array/doa_spectrum.h"
#include "array/equalizer.h"
#include "array/geometry.h"
#include "array/whitening.h"
#include "coding/codes.h"
#include "core/numeric.h"
#include "core/text.h"
#include "multiuser/detectors.h"
#include "radio/driver.h"
#include "radio/sample_format.h"
#include "sync/tracker.h"

#define AT(field) offsetof(bl_options, field)
#define FLAG(name, field, help)                                  \
    {                                                            \
        name, BL_SETTING_FLAG, AT(field), 0, 0, NULL, NULL, help \
    }
#define TEXT(name, field, argument, help)                            \
    {                                                                \
        name, BL_SETTING_TEXT, AT(field), 0, 0, NULL, argument, help \
    }
#define CHOICE(name, field, choices, help)                              \
    {                                                                   \
        name, BL_SETTING_CHOICE, AT(field), 0, 0, choices, "NAME", help \
    }
#define RANGE(name, type, field, min, max, argument, help)                 \
    {                                                                      \
        name, BL_SETTING_##type, AT(field), min, max, NULL, argument, help \
    }

/* clang-format off */
const bl_setting bl_option_table[] = {
    RANGE("radio", LIST, addresses, 0, 0, "ADDRESS", "file:PATH[,PATH...] (one for each antenna; - is a pipe),\nuhd:ARGS (once for each USRP of an array), air:NAME[/NODE],\nor zmq:ADDRESS[,ADDRESS...] for GNU Radio's ZeroMQ blocks"),
    CHOICE("format", radio.format, bl_format_names, "for raw files (default: by extension, else cf32)"),
    TEXT("variable", variable, "NAME[,NAME...]", "the arrays of a MATLAB file, or the columns of text, to read"),
    RANGE("rate", NUMBER, radio.rate_hz, BL_MIN_RATE_HZ, BL_MAX_RATE_HZ, "HZ",
         "the sample rate (default: the recording's or the air's, else 10M)"),
    RANGE("signal-rate", NUMBER, radio.signal_rate_hz, BL_MIN_RATE_HZ, BL_MAX_RATE_HZ, "HZ",
          "the waveform's own rate (default: the sample rate; 20M for wifi)"),
    RANGE("channels", INT, radio.n_channels, 1, BL_MAX_ANTENNAS, "N",
         "receive antennas (default: the recording's or the air node's, else 1)"),
    RANGE("freq", NUMBER, radio.freq_hz, 1, 1e12, "HZ", "the centre frequency; a USRP needs it"),
    RANGE("shift", NUMBER, radio.shift_hz, -1e11, 1e11, "HZ", "the signal lies this far above the centre"),
    FLAG("conjugate", radio.conjugate, "mirror the spectrum, to undo swapped I and Q"),
    TEXT("gain", gain, "DB[,DB...]|auto",
         "a USRP's receive gain, for all channels or each (default: 40% of the range)"),
    RANGE("tx-gain", NUMBERS, radio.tx_gains_db, -200, 200, "DB[,DB...]",
         "a USRP's transmit gain, for all channels or each (default: the minimum)"),
    RANGE("tx-freq", NUMBER, tx_freq_hz, 1, 1e12, "HZ", "where this end sends; it listens at --freq"),
    RANGE("tx-channels", INT, radio.n_tx_channels, 1, BL_MAX_ANTENNAS, "N", "outputs, where they differ from the inputs"),
    RANGE("lo-offset", NUMBER, radio.lo_offset_hz, -1e9, 1e9, "HZ", "tune the oscillator this far off, to move DC out of band"),
    RANGE("bandwidth", NUMBER, bandwidth_hz, 1, 1e10, "HZ",
         "the width of the analogue filters (default: just around the signal)"),
    RANGE("tx-lead", NUMBER, tx_lead_s, 1e-6, 0.2, "S", "hand each burst over this long before its time (default: by device)"),
    TEXT("clock-source", radio.clock_source, "NAME", "the frequency reference: internal, external or gpsdo"),
    TEXT("time-source", radio.time_source, "NAME",
         "the source of the pulse per second: internal, external or gpsdo"),
    TEXT("antenna", radio.antenna, "PORT", "the receiving port, such as RX2"),
    TEXT("tx-antenna", radio.tx_antenna, "PORT", "the transmitting port"),
    TEXT("record", record, "FILE", "also keep the samples, as SigMF"),
    RANGE("duration", NUMBER, duration_s, 1e-9, 1e9, "S", "stop after this many seconds of samples"),

    TEXT("profile", profile, "NAME|FILE",
         "the waveform: ofdm (default), ofdm-fast (for fast fading), wifi, mc-cdma, mc-ds-cdma,"
         " mt-cdma, or a profile file"),
    RANGE("set", LIST, settings, 0, 0, "KEY=VALUE", "change a key of the profile; may be repeated"),
    RANGE("user", INT, user, 0, UINT16_MAX, "K", "the user's number"),
    RANGE("users", INT, multiuser.n_users, 1, UINT8_MAX + 1, "N",
         "the receiver may use the codes of CDMA users 0 to N-1"),

    TEXT("in", in, "FILE", "the file to send; - is standard input"),
    RANGE("packets", COUNT, n_packets, 1, UINT32_MAX, "N",
         "send N packets of a test pattern, in which rx counts bit errors"),
    RANGE("packet-size", INT, packet_bytes, 1, BL_MAX_PACKET_BYTES, "BYTES",
         "bytes in each packet (default 1000, or the most that the profile carries)"),
    TEXT("mcs", mcs, "NAME",
         "the modulation and coding scheme: bpsk-1/2, qpsk-1/2 (default), qpsk-3/4, 16qam-1/2, "
         "16qam-3/4, 64qam-2/3, 64qam-3/4, 256qam-3/4. For wifi also a rate, 6 to 54, or "
         "802.11n's ht-0 to ht-31. For mc-ds-cdma and mt-cdma the first three, dbpsk-1/2, "
         "dqpsk-1/2, d8psk-1/2"),
    CHOICE("code", mode.code, bl_fec_names, "the error-correcting code (default conv)"),
    RANGE("streams", INT, mode.n_streams, 1, BL_MAX_STREAMS, "N", "spatial streams, each on a channel of its own (default 1)"),
    FLAG("short-guard", mode.short_guard, "a guard interval of 400 ns"),
    RANGE("stbc", INT, n_stbc_streams, 0, 2, "N", "send N of the streams on two channels each"),
    RANGE("aggregate", INT, n_aggregate_packets, 1, BL_MAX_AGGREGATE_PACKETS, "N", "send N packets in each frame, as an A-MPDU"),
    RANGE("gap", COUNT, gap_samples, 0, 1e9, "SAMPLES", "silence after each frame (default 0)"),
    RANGE("edge", INT, edge_samples, 0, BL_MAX_FFT, "SAMPLES", "fade between symbols (default: 3/8 of the prefix; 0 for files)"),
    RANGE("repeat", INT, n_copies, 1, UINT8_MAX + 1, "N", "send everything N times"),

    TEXT("out", out, "FILE", "where the result goes"),
    TEXT("pcap", pcap, "FILE", "the received frames, for Wireshark"),
    TEXT("npy", npy, "PREFIX", "each frame's channel, weights and symbols, as PREFIX.*.npy"),
    TEXT("annotate", annotate, "FILE", "the frames as SigMF annotations, in a new .sigmf-meta file"),
    FLAG("annotate-in-place", annotate_in_place, "write those annotations into the recording's own metadata"),
    CHOICE("combiner", combiner, bl_combiner_names,
         "how the antennas are combined. max-sinr, the default, nulls interferers; gsc steers "
         "beams, and needs --array"),
    {"detector", BL_SETTING_CHOICE, AT(multiuser.detector), 0, 0, bl_detector_names, "NAME",
     "for mc-cdma (* needs --users):\n"
     "  iterative-gsc   default; needs only its own code\n"
     "  partial-gsc *   adapts within the users' span\n"
     "  recursive-gsc   LMS, for a changing channel\n"
     "  mmse *, decorrelator *, bootstrap *\n"
     "                  from the other users' preambles or codes\n"
     "  blind, group-blind *\n"
     "                  from the signal subspace\n"
     "  matched         a baseline\n"
     "for mc-ds-cdma and mt-cdma:\n"
     "  isr             default; rejects the users in --users\n"
     "  mrc             the cheapest; a baseline\n"
     "  msinr, mvdr, mmse, mpdr\n"
     "                  cheap; null a few users, or a jammer\n"
     "  lms, rls        trained on the preamble; --chip-based nulls unknown users\n"
     "  blind, group-blind *\n"
     "                  slow; for long frames on a still channel\n"
     "with --scheme: correlator (default), decorrelator *"},
    FLAG("per-subcarrier", multiuser.per_subcarrier, "msinr, mvdr, mmse, mpdr: weigh each on its own"),
    FLAG("chip-based", multiuser.chip_based, "lms, rls: learn the despreading code too"),
    RANGE("pic", INT, multiuser.n_pic_passes, 0, BL_MAX_PIC_PASSES, "PASSES", "lms, rls, mmse: cancel the users in --users"),
    FLAG("decorrelating", multiuser.decorrelating, "blind: rather than MMSE"),
    CHOICE("subspace", multiuser.subspace, bl_subspace_names, "of blind and group-blind (default evd)"),
    CHOICE("chip-weights", multiuser.chip_weights, bl_chip_weight_names, "of the matched detector (default mrc)"),
    CHOICE("whitening", no_whitening, bl_whitening_names, "space-time whitening, for deep nulls (default auto)"),
    CHOICE("cfo-tracker", cfo_tracker, bl_cfo_tracker_names, "how the carrier's phase is followed (default pilots)"),
    RANGE("cfo-range", NUMBER, cfo_range_subcarriers, 0.1, 1e9, "SUBCARRIERS",
         "the carrier offset searched on each side (default 4; 1 for wifi and mc-cdma); for "
         "mc-ds-cdma and mt-cdma in symbol rates (default 0.4)"),
    FLAG("require-complete", require_complete, "exit with 1 unless all the data is known to have arrived"),
    RANGE("block", INT, block_samples, 1, 1 << 24, "SAMPLES", "the most to read at once; changes no result"),

    TEXT("csv", csv, "FILE", "the results as a table; - is standard output"),
    TEXT("svg", svg, "FILE", "the results as curves"),
    TEXT("shard", shard, "I/N", "run only every Nth point; I counts from 1, or from 0"),
    FLAG("merge", merge, "join the shards' CSV files, which follow the scenario as arguments"),

    TEXT("udp", udp, "[HOST:]PORT", "carry UDP datagrams"),
    TEXT("tun", tun, "NAME", "carry IP through this TUN device"),
    RANGE("calibration", LIST, calibrations, 0, 0, "FILE",
         "the receive channels' calibration, from calibrate --save"),

    TEXT("array", array, "GEOMETRY", "ula:COUNT:SPACING[:SUBARRAYS], with the spacing in wavelengths, or a file"),
    TEXT("scheme", scheme, "NAME",
         "how an array transmits: beamform, bstd (beam selection), sttd or ssts (space-time "
         "spreading, plain or steered), dsts or dssts (differential)"),
    TEXT("steer", steer, "DEGREES[,...]", "the users' bearings: one for all, or one for each"),
    TEXT("feedback", feedback, "FILE", "for bstd: the receivers' events, read as they come"),
    FLAG("common-selection", common_selection, "for bstd: one subarray for all of a user's subcarriers"),
    RANGE("angle", NUMBER, angle_deg, -180, 180, "DEGREES",
         "the bearing of the source for --calibrate-for (default: cabled through a splitter)"),
    RANGE("calibrate-for", NUMBER, calibrate_s, 1e-6, 1e3, "S", "calibrate on the first seconds, with no retune after"),
    FLAG("transmit", transmit, "calibrate the outputs, heard on the first input"),
    FLAG("send", send, "with --transmit: only send the sounding, or write it"),
    FLAG("measure", measure, "with --transmit: only listen, to another radio's sounding"),
    CHOICE("adaptation", adaptation, bl_adaptation_names, "how gsc finds its nulls (default block)"),
    RANGE("constraints", INT, n_constraints, 1, BL_MAX_CONSTRAINTS, "N", "the user's bearings that each gsc beam keeps (default 1)"),
    CHOICE("diversity", diversity, bl_diversity_names, "how gsc joins the subarrays (default mrc)"),
    CHOICE("method", doa_method, bl_doa_method_names, "the estimator (default music)"),
    RANGE("sources", INT, n_sources, 1, BL_MAX_ANTENNAS - 1, "N", "how many bearings to find (default: estimated)"),
    RANGE("channel-offset", NUMBER, channel_offset_hz, -1e10, 1e10, "HZ", "the middle of the one channel to look in, from the centre frequency"),
    RANGE("channel-width", NUMBER, channel_width_hz, 1, 1e10, "HZ", "that channel's width (default: the whole band)"),
    RANGE("interval", NUMBER, interval_s, 1e-6, 1e6, "S", "seconds between bearings (default 0.1)"),

    FLAG("loop", loop, "play the recording again and again"),
    RANGE("level", NUMBER, level_dbfs, -120, 0, "DBFS", "the mean power (default: a recording's own, else -15)"),
    RANGE("tone", NUMBER, tone_hz, -1e11, 1e11, "HZ", "send a tone this far above the centre"),
    RANGE("noise", NUMBER, noise_hz, 1e-3, 1e11, "HZ", "send noise of this bandwidth"),

    TEXT("name", name, "NAME", "the name by which nodes join, with --radio air:NAME (default \"default\")"),
    FLAG("paced", paced, "hold the air to the wall clock"),
    TEXT("save", save, "FILE", "keep the result, as a calibration file"),
    TEXT("device", device, "NAME|FILE",
         "the USRP's model: b210, x310, n310, x410 or a profile file (default: what the radio "
         "says)"),

    TEXT("dir", folder, "FOLDER", "where the files go (default beamloop-demo)"),
    TEXT("monitor", monitor, "[HOST:]PORT", "serve a live page; on loopback by default, and 0 picks a port"),
    TEXT("events", events, "FILE", "what happened, as JSON Lines; - is standard output"),
    RANGE("threads", INT, n_threads, 1, BL_MAX_THREADS, "N", "working threads (default: the cores)"),
    RANGE("seed", COUNT, seed, 0, 0x1p53, "N", "the random seed"),
    FLAG("quiet", quiet, "print only warnings and errors"),
    {0},
};
/* clang-format on */

_Static_assert(BL_COUNT(bl_option_table) <= BL_MAX_KEYS, "raise BL_MAX_KEYS");
