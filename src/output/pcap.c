#include "output/pcap.h"

#include "coding/checksum.h"
#include "core/error.h"

#include <errno.h>
#include <math.h>
#include <pcap/pcap.h>
#include <string.h>

enum {
    MAX_RADIOTAP_BYTES = 22,
    HAS_TIME_FLAGS_RATE = 0x7,
    HAS_CHANNEL = 0x8,
    FLAG_CHECKSUM_KEPT = 0x10,
    CHANNEL_OFDM = 0x40,
    CHANNEL_2_GHZ = 0x80,
    CHANNEL_5_GHZ = 0x100,
};

bool bl_pcap_start(bl_pcap *pcap, bl_output *output, bl_waveform_kind waveform, double rate_hz,
                   double freq_hz, bl_error *error)
{
    *pcap = (bl_pcap){output, NULL, waveform == BL_WAVEFORM_WIFI, rate_hz, freq_hz};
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

static size_t put_radiotap(const bl_pcap *pcap, uint8_t *out, uint64_t time_us, bl_mcs mcs)
{
    const bool has_channel = pcap->freq_hz >= 1e6 && pcap->freq_hz < 65e9;
    const size_t n_bytes = has_channel ? MAX_RADIOTAP_BYTES : MAX_RADIOTAP_BYTES - 4;
    bl_put_le(out, 0, 2);
    bl_put_le(out + 2, n_bytes, 2);
    bl_put_le(out + 4, HAS_TIME_FLAGS_RATE | (has_channel ? HAS_CHANNEL : 0), 4);
    bl_put_le(out + 8, time_us, 8);
    out[16] = FLAG_CHECKSUM_KEPT;
    out[17] = (uint8_t)(2 * bl_mcs_wifi_mbps(mcs));
    if (has_channel) {
        bl_put_le(out + 18, (uint64_t)llround(pcap->freq_hz / 1e6), 2);
        bl_put_le(out + 20, CHANNEL_OFDM | (pcap->freq_hz < 4e9 ? CHANNEL_2_GHZ : CHANNEL_5_GHZ),
                  2);
    }
    return n_bytes;
}

void bl_pcap_write(bl_pcap *pcap, const bl_frame *frame)
{
    if (!pcap->dumper || frame->status != BL_FRAME_OK)
        return;
    const bl_packet *packet = &frame->packet;
    const uint64_t time_us = (uint64_t)fmin((double)frame->sample / pcap->rate_hz * 1e6, 0x1p62);
    uint8_t bytes[MAX_RADIOTAP_BYTES + BL_MAX_PACKET_BYTES + BL_CRC32_BYTES];
    const size_t n_header = pcap->radiotap ? put_radiotap(pcap, bytes, time_us, packet->mcs) : 0;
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
