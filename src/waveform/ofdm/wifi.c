/*
 * The format of IEEE 802.11a and g: the short and long training fields (STF and LTF), the SIGNAL
 * field and the pilots. Sizes and sequences are the standard's, at 20 MS/s. ht.h adds 802.11n.
 */
#include "waveform/ofdm/format.h"

#include "coding/checksum.h"
#include "coding/scrambler.h"
#include "core/numeric.h"
#include "waveform/ofdm/ampdu.h"
#include "waveform/ofdm/ht.h"
#include "waveform/ofdm/synthesis.h"
#include "waveform/waveform.h"

enum { MAX_PSDU_BYTES = 4095, SCRAMBLER_PERIOD = 127, SCRAMBLER_BYTES = BL_MAX_AMPDU_BYTES + 1024 };

/* These tune the receiver, and are empirical. */
enum {
    WINDOWS_PER_GROUP = 32, /* 102 us: more steady the covariance; fewer follow an interferer */
    GATE_SAMPLES = 4,       /* a quarter of the prefix: a wider one gathers more paths, and noise */
    MAX_DELAY_SAMPLES = 18, /* the prefix, and two for a path's side lobes */
    DEFAULT_CFO_SUBCARRIERS = 1, /* 312.5 kHz: two crystals of 20 ppm at 5.8 GHz differ by 232 */
    MAX_CFO_SUBCARRIERS = 4,     /* each one costs four more correlations of every window */
};

/* Q(5) = 3e-7 at each of 64 delays and 5 offsets: about one false trigger in 10,000 windows. */
static const float trigger_cfar_sigmas = 5;

/* Signs on subcarriers -26 to 26, and on every fourth from -24 to 24. */
static const char long_training[] = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++";
static const char short_training[] = "+-+--+0--++++";

/* The RATE field, first bit lowest. */
static const uint8_t rate_fields[BL_N_MCS] = {
    [BL_MCS_BPSK_1_2] = 0xb,  [BL_MCS_BPSK_3_4] = 0xf,  [BL_MCS_QPSK_1_2] = 0xa,
    [BL_MCS_QPSK_3_4] = 0xe,  [BL_MCS_16QAM_1_2] = 0x9, [BL_MCS_16QAM_3_4] = 0xd,
    [BL_MCS_64QAM_2_3] = 0x8, [BL_MCS_64QAM_3_4] = 0xc,
};

static float sign(char c)
{
    return (float)((c == '+') - (c == '-'));
}

static void write_header(const bl_format *f, const bl_packet *packet, uint8_t *header)
{
    (void)f;
    const unsigned fields = rate_fields[packet->mcs] | (unsigned)(packet->n_bytes + BL_CRC32_BYTES)
                                                           << 5;
    bl_put_le(header, fields | (unsigned)__builtin_parity(fields) << 17, 3);
}

static bl_header_status read_header(const bl_format *f, const uint8_t *header, bl_packet *packet,
                                    bl_mode *mode)
{
    (void)f;
    (void)mode;
    const unsigned fields = (unsigned)bl_get_le(header, 3), length = fields >> 5 & MAX_PSDU_BYTES;
    const bool reserved = fields & 16, rate_exists = fields & 8;
    if (__builtin_parity(fields) || reserved || !rate_exists)
        return BL_HEADER_DAMAGED;
    if (length <= BL_CRC32_BYTES)
        return BL_HEADER_UNSUPPORTED;
    *packet = (bl_packet){.n_bytes = length - BL_CRC32_BYTES};
    while (rate_fields[packet->mcs] != (fields & 15))
        packet->mcs++;
    return BL_HEADER_OK;
}

/* The service field starts with seven zeros, which show the scrambler's state. */
static void protect(const bl_format *f, const bl_packet *packet, bl_codeword *codeword)
{
    codeword->check = f->mode.aggregated ? bl_ampdu_is_good : NULL;
    codeword->start = (int)(packet->sequence % SCRAMBLER_PERIOD);
    codeword->n_blind_starts = SCRAMBLER_PERIOD;
}

bl_format *bl_wifi_format(bl_arena *arena)
{
    bl_format *f = BL_NEW(arena, bl_format, 1);
    uint8_t *scrambler = BL_NEW(arena, uint8_t, SCRAMBLER_BYTES);
    bl_cf32 *tones = BL_NEW(arena, bl_cf32, 64);
    if (arena->failed)
        return NULL;
    bl_scrambler_sequence(scrambler, SCRAMBLER_PERIOD, 7, 4);
    for (int i = SCRAMBLER_PERIOD; i < SCRAMBLER_BYTES; i++)
        scrambler[i] = scrambler[i - SCRAMBLER_PERIOD];
    *f = (bl_format){.n_fft = 64,
                     .n_prefix = 16,
                     .n_pilots = 4,
                     .pilot_bins = {26 - 21, 26 - 7, 26 + 7, 26 + 21},
                     .pilot_signs = {1, 1, 1, -1},
                     /* Sync on the LTF: gain control or a late trigger may eat the STF. */
                     .preamble = {.sync_at = 160,
                                  .n_sync = 160,
                                  .period = 64,
                                  .window = 128,
                                  .hop = 64,
                                  .group = WINDOWS_PER_GROUP,
                                  .first_tone = -52,
                                  .last_tone = 52,
                                  .timing_fields = {160, 224},
                                  .gate = GATE_SAMPLES,
                                  .cfar_sigmas = trigger_cfar_sigmas,
                                  .max_delay = MAX_DELAY_SAMPLES},
                     .default_cfo_subcarriers = DEFAULT_CFO_SUBCARRIERS,
                     .max_cfo_subcarriers = MAX_CFO_SUBCARRIERS,

                     .n_stf = 160,
                     .n_training = 2,
                     .training_at = 192,
                     .training_step = 64,
                     .n_header = 1,
                     .header_at = 336,
                     .n_header_bits = 18,
                     .n_service_bytes = 2,
                     .max_packet_bytes = MAX_PSDU_BYTES - BL_CRC32_BYTES,
                     .scrambler = scrambler,
                     .is_802_11 = true,
                     .write_header = write_header,
                     .read_header = read_header,
                     .protect = protect};
    bl_profile profile = {.waveform = BL_WAVEFORM_WIFI};
    for (int k = -26; k <= 26; k++)
        profile.used[BL_MAX_FFT / 2 + k] = k != 0;
    bl_format_set_grid(f, arena, profile.used);
    f->training = BL_NEW(arena, float, f->n_training * 2 * f->n_bins);
    if (arena->failed)
        return NULL;
    for (int bin = 0; bin < f->n_span; bin++)
        f->training[bin] = f->training[2 * f->n_bins + bin] = sign(long_training[bin]);
    for (int k = -6; k <= 6; k++)
        tones[bl_wrap(4 * k, 64)] = sign(short_training[k + 6]) * CMPLXF(1, 1);
    bl_format_complete(f, arena, &profile, bl_interleave_wifi);
    bl_synthesise_preamble(f, arena, tones);
    bl_ht_add_modes(f, arena);
    return f;
}
