/* Samples as text, and the check that a MATLAB file passes before libmatio sees it. */
#include "fuzz.h"

#include "radio/driver.h"
#include "radio/file/mat_check.h"

#include <stdio.h>
#include <unistd.h>

enum { BLOCK = 256 };

/* A digit for the choice of columns, then the file. */
void fuzz_text(fuzz_input input)
{
    static const char *const choices[] = {NULL, "2,3", "a,b", "1"};
    static bl_cf32 samples[BL_MAX_ANTENNAS][BLOCK];
    const bl_radio_extras extras = {.variable = choices[fuzz_choose(&input, BL_COUNT(choices))]};
    fuzz_write("input.csv", input);
    const bl_radio_config config = {.address = "file:input.csv", .default_rate_hz = 1e6};
    bl_error error = {""};
    bl_radio *radio = bl_radio_open_with(&config, &extras, &error);
    REQUIRE(radio || *error.message);
    if (radio && bl_radio_is_converted(radio)) {
        bl_cf32 *channels[BL_MAX_ANTENNAS];
        for (int c = 0; c < BL_MAX_ANTENNAS; c++)
            channels[c] = samples[c];
        size_t n_read = 0;
        for (bl_radio_block block = {0}; !block.ended; n_read += block.n_samples)
            REQUIRE(bl_radio_read(radio, channels, BLOCK, &block, &error));
        REQUIRE(n_read && n_read <= input.n_bytes);
    }
    if (radio)
        bl_radio_close(radio, &error);
    remove("input.csv");
}

void fuzz_mat(fuzz_input input)
{
    fuzz_write("input.mat", input);
    bl_span file;
    bl_error error = {""};
    REQUIRE(bl_span_open(&file, "input.mat", &error));
    REQUIRE(bl_mat_check(&file, NULL, &error) || *error.message);
    close(file.fd);
    remove("input.mat");
}
