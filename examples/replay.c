/*
 * Decodes a recording, and prints a line for each frame. Any further pairs of arguments are
 * settings, with the names of the options of `beamloop rx`.
 *
 * usage: replay file:RECORDING [KEY VALUE]...
 */
#include <beamloop/beamloop.h>

#include <stdio.h>

static bl_rx *open_receiver(int argc, char **argv)
{
    bl_options *options = bl_options_create();
    bool ok = bl_options_set(options, "radio", argv[1], NULL);
    for (int i = 2; ok && i < argc; i += 2)
        ok = bl_options_set(options, argv[i], argv[i + 1], NULL);
    bl_rx *rx = ok ? bl_rx_open(options, NULL) : NULL;
    bl_options_destroy(options);
    return rx;
}

int main(int argc, char **argv)
{
    if (argc < 2 || argc % 2) {
        fputs("usage: replay file:RECORDING [KEY VALUE]...\n", stderr);
        return 2;
    }
    bl_rx *rx = open_receiver(argc, argv);
    for (const bl_frame *frame; rx && bl_rx_next(rx, &frame, -1);)
        printf("packet %u: %zu bytes, %s\n", frame->packet.sequence, frame->packet.n_bytes,
               frame->status == BL_FRAME_OK ? "good" : "bad");

    double n_good = 0;
    const bool ok =
        rx && bl_last_error_code() == BL_ERROR_END && bl_rx_counter(rx, "frames_ok", &n_good);
    if (ok)
        printf("%.0f good frames\n", n_good);
    else
        fprintf(stderr, "%s\n", bl_last_error_message());
    return bl_rx_close(rx, NULL) && ok ? 0 : 2;
}
