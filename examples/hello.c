/* One packet from a transmitter, through a jammed channel, to a four-antenna receiver. */
#include <beamloop/beamloop.h>

#include <stdio.h>
#include <string.h>

enum { N_ANTENNAS = 4, MAX_SAMPLES = 8192 };

static void on_frame(void *context, const bl_frame *frame)
{
    (void)context;
    if (frame->status == BL_FRAME_OK)
        printf("%.*s (SINR %.0f dB; %.0f dB on the best antenna)\n", (int)frame->packet.n_bytes,
               (const char *)frame->packet.data, frame->sinr_db, frame->antenna_sinr_db);
}

int main(void)
{
    const char *text = "Hello through the noise";
    const bl_packet packet = {.data = (const uint8_t *)text, .n_bytes = strlen(text)};

    bl_channel_config air = bl_channel_defaults();
    air.n_antennas = N_ANTENNAS;
    air.snr_db = 15;
    air.n_interferers = 1;
    air.sir_db = -20;

    bl_rx_config config = bl_rx_defaults();
    config.n_antennas = N_ANTENNAS;
    config.on_frame = on_frame;

    bl_error error;
    size_t n_samples = 0;
    bl_tx *tx = bl_tx_create(&config.profile, &error);
    bl_channel *channel = tx ? bl_channel_create(&air, &error) : NULL;
    bl_rx *rx = channel ? bl_rx_create(&config, &error) : NULL;
    const bl_cf32 *frame = rx ? bl_tx_frame(tx, &packet, &n_samples, &error) : NULL;
    if (frame) {
        static bl_cf32 buffers[N_ANTENNAS][MAX_SAMPLES];
        bl_cf32 *antennas[] = {buffers[0], buffers[1], buffers[2], buffers[3]};
        n_samples = bl_channel_run(channel, frame, n_samples, antennas);
        bl_rx_push(rx, (const bl_cf32 *const *)antennas, n_samples);
        bl_rx_finish(rx, NULL);
    } else {
        fprintf(stderr, "%s\n", error.message);
    }
    bl_rx_destroy(rx);
    bl_channel_destroy(channel);
    bl_tx_destroy(tx);
    return frame ? 0 : 2;
}
