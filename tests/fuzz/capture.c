/* A digit for the kind of recording, then up to three files, with a line of "====" between them. */
#include "fuzz.h"

#include <stdio.h>

enum { BLOCK = 256, MAX_BLOCKS = 64 };

static void write_next(fuzz_input *input, const char *name)
{
    static const char mark[] = "\n====\n";
    const uint8_t *end = memmem(input->bytes, input->n_bytes, mark, strlen(mark));
    const size_t n = end ? (size_t)(end - input->bytes) : input->n_bytes;
    fuzz_write(name, (fuzz_input){input->bytes, n});
    const size_t n_taken = end ? n + strlen(mark) : n;
    *input = (fuzz_input){input->bytes + n_taken, input->n_bytes - n_taken};
}

void fuzz_capture(fuzz_input input)
{
    static const char *const kinds[][4] = {
        {"input.sigmf-meta", "input.sigmf-data"},
        {"input.sigmf-collection", "input.sigmf-meta", "input.sigmf-data"},
        {"input.npy"},
        {"input.wav"},
        {"input.sigmf"},
        {"input.dat"},
        {"input.dat", "input.dat.hdr"},
        {"input.sigmf-meta", "input.wav"}};
    static bl_cf32 samples[BL_MAX_ANTENNAS][BLOCK];
    const char *const *names = kinds[fuzz_choose(&input, BL_COUNT(kinds))];
    for (int i = 0; names[i]; i++)
        write_next(&input, names[i]);

    char address[64];
    snprintf(address, sizeof address, "file:%s", names[0]);
    bl_error error = {""};
    bl_radio *radio =
        bl_radio_open(&(bl_radio_config){.address = address, .default_rate_hz = 1e6}, &error);
    REQUIRE(radio || *error.message);
    if (radio) {
        const int n_channels = bl_radio_get_info(radio)->n_channels;
        REQUIRE(n_channels >= 1 && n_channels <= BL_MAX_ANTENNAS);
        bl_cf32 *channels[BL_MAX_ANTENNAS];
        for (int c = 0; c < BL_MAX_ANTENNAS; c++)
            channels[c] = samples[c];
        bl_radio_block block = {0};
        for (int i = 0; i < MAX_BLOCKS && !block.ended &&
                        bl_radio_read(radio, channels, BLOCK, &block, &error);
             i++)
            REQUIRE(block.n_samples <= BLOCK);
        bl_radio_close(radio, &error);
    }
    for (int i = 0; names[i]; i++)
        remove(names[i]);
}
