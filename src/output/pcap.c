#include "output/pcap.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "waveform/profile.h"

#include <errno.h>
#include <math.h>
#include <pcap/pcap.h>
#include <string.h>

enum {
    MAX_RADIOTAP_BYTES = 36,
    HAS_TIME_FLAGS = 0x3,
    HAS_RATE = 0x4,
    HAS_CHANNEL = 0x8,
    HAS_MCS = 1 << 19,
    HAS_AMPDU = 1 << 20,
    MCS_KNOWN = 0x3f, /* bandwidth, index, guard, format, code and STBC */
    MCS_SHORT_GUARD = 0x4,
    MCS_LDPC = 0x10,
    MCS_STBC_SHIFT = 5,
    AMPDU_LAST_KNOWN = 0x4,
    AMPDU_IS_LAST = 0x8,
    FLAG_CHECKSUM_KEPT = 0x10,
    CHANNEL_OFDM = 0x40,
    CHANNEL_2_GHZ = 0x80,
    CHANNEL_5_GHZ = 0x100,
};

bool bl_pcap_start(bl_pcap *pcap, bl_output *output, bl_waveform_kind waveform, double rate_hz,
                   double freq_hz, bl_error *error)
{
    *pcap = (bl_pcap){output, NULL, waveform == BL_WAVEFORM_WIFI, rate_hz, freq_hz, 0};
    if (!output->file)
        return true;
    pcap_t *handle = pcap_open_dead(pcap->radiotap ? DLT_IEEE802_11_RADIO : DLT_USER0, UINT16_MAX);
    if (!handle)
        return bl_fail_as(MEMORY, error, "out of memory");
    bl_output_start(output);
    pcap->dumper = pcap_dump_fopen(handle, output->file);
    pcap_close(handle);
    return pcap->dumper ? bl_output_flush(output, error)
                        : bl_fail_as(IO, error, "cannot write %s", output->path);
}

static void put_mcs(uint8_t *out, const bl_frame *frame)
{
    const bl_mode *mode = &frame->mode;
    out[0] = MCS_KNOWN;
    out[1] = (uint8_t)((mode->short_guard ? MCS_SHORT_GUARD : 0) |
                       (mode->code == BL_FEC_LDPC ? MCS_LDPC : 0) | mode->stbc << MCS_STBC_SHIFT);
    out[2] = (uint8_t)bl_ht_index(frame->packet.mcs, mode->n_streams);
}

/* Fields go in the order of their bits, each aligned to its widest member (radiotap.org). */
static size_t put_radiotap(const bl_pcap *pcap, uint8_t *out, uint64_t time_us,
                           const bl_frame *frame)
{
    uint32_t present = HAS_TIME_FLAGS | (frame->mode.ht ? HAS_MCS : HAS_RATE);
    size_t at = 18;
    memset(out, 0, MAX_RADIOTAP_BYTES);
    bl_put_le(out + 8, time_us, 8);
    out[16] = FLAG_CHECKSUM_KEPT;
    if (!frame->mode.ht)
        out[17] = (uint8_t)(2 * bl_mcs_wifi_mbps(frame->packet.mcs));
    if (pcap->freq_hz >= 1e6 && pcap->freq_hz < 65e9) {
        present |= HAS_CHANNEL;
        bl_put_le(out + 18, (uint64_t)llround(pcap->freq_hz / 1e6), 2);
        bl_put_le(out + 20, CHANNEL_OFDM | (pcap->freq_hz < 4e9 ? CHANNEL_2_GHZ : CHANNEL_5_GHZ),
                  2);
        at = 22;
    } else if (frame->mode.ht) {
        at = 17;
    }
    if (frame->mode.ht) {
        put_mcs(out + at, frame);
        at += 3;
    }
    if (frame->mode.aggregated) {
        present |= HAS_AMPDU;
        at = bl_round_up(at, 4);
        bl_put_le(out + at, pcap->n_aggregates, 4);
        out[at + 4] = AMPDU_LAST_KNOWN | (frame->is_last_subframe ? AMPDU_IS_LAST : 0);
        at += 8;
    }
    bl_put_le(out + 2, at, 2);
    bl_put_le(out + 4, present, 4);
    return at;
}

void bl_pcap_write(bl_pcap *pcap, const bl_frame *frame)
{
    pcap->n_aggregates += frame->mode.aggregated && !frame->subframe;
    if (!pcap->dumper || frame->status != BL_FRAME_OK)
        return;
    const bl_packet *packet = &frame->packet;
    const uint64_t time_us = (uint64_t)fmin((double)frame->sample / pcap->rate_hz * 1e6, 0x1p62);
    uint8_t bytes[MAX_RADIOTAP_BYTES + BL_MAX_PACKET_BYTES + BL_CRC32_BYTES];
    const size_t n_header = pcap->radiotap ? put_radiotap(pcap, bytes, time_us, frame) : 0;
    const size_t n_body = packet->n_bytes + (pcap->radiotap ? BL_CRC32_BYTES : 0);
    memcpy(bytes + n_header, packet->data, n_body);
    const struct pcap_pkthdr header = {.ts = {(time_t)(time_us / 1000000), time_us % 1000000},
                                       .caplen = n_header + n_body,
                                       .len = n_header + n_body};
    pcap_dump((u_char *)pcap->dumper, &header, bytes);
    if (ferror(pcap->output->file) && !pcap->output->failure)
        pcap->output->failure = errno;
    bl_output_flush(pcap->output, NULL);
}
