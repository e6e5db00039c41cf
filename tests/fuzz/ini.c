/* A digit for the kind of INI file, then the file. Scenarios are loaded, and never run. */
#include "fuzz.h"

#include "air/scenario.h"
#include "array/geometry.h"
#include "calibration/chains.h"
#include "calibration/delay_file.h"
#include "sweep/scenario.h"

#include <ctype.h>

static const char path[] = "input.ini";
static const bl_radio_info radio = {
    .n_channels = 4, .rate_hz = 10e6, .signal_rate_hz = 10e6, .freq_hz = 2.45e9};

static bool load_profile(bl_error *error)
{
    bl_rx_config config = bl_rx_defaults();
    if (!bl_profile_load(&config.profile, path, error) || !bl_profile_check(&config.profile, error))
        return false;
    bl_tx_destroy(bl_tx_create(&config.profile, error));
    bl_rx_destroy(bl_rx_create(&config, error));
    return true;
}

static bool load_air(bl_error *error)
{
    static bl_air_scenario scenario;
    const bool ok = bl_air_scenario_load(&scenario, path, NULL, error);
    bl_air_scenario_free(&scenario);
    return ok;
}

static bool load_sweep(bl_error *error)
{
    static bl_sweep sweep;
    static bl_point point;
    const bool ok = bl_sweep_load(&sweep, path, error) &&
                    bl_sweep_point(&sweep, bl_sweep_n_points(&sweep) - 1, &point, error);
    bl_sweep_free(&sweep);
    return ok;
}

static bool load_geometry(bl_error *error)
{
    bl_geometry geometry;
    return bl_geometry_load(&geometry, path, error);
}

static bool load_receive_chains(bl_error *error)
{
    bl_chains chains;
    return bl_chains_load(path, &chains, &radio, error);
}

static bool load_transmit_chains(bl_error *error)
{
    bl_chains chains;
    return bl_chains_load_transmit(path, &chains, &radio, error);
}

static bool load_delay(bl_error *error)
{
    double delay_samples;
    return bl_delay_load(path, &radio, &delay_samples, error);
}

/* A value may name a file. With slashes only as in "qpsk-1/2", it stays in the scratch folder. */
static bool may_name_a_folder(fuzz_input text)
{
    for (size_t i = 0; i < text.n_bytes; i++)
        if (text.bytes[i] == '/' && !(i > 0 && i + 1 < text.n_bytes && isdigit(text.bytes[i - 1]) &&
                                      isdigit(text.bytes[i + 1])))
            return true;
    return false;
}

void fuzz_ini(fuzz_input input)
{
    static bool (*const loaders[])(bl_error *) = {
        load_profile,         load_air,  load_sweep, load_geometry, load_receive_chains,
        load_transmit_chains, load_delay};
    const int kind = fuzz_choose(&input, BL_COUNT(loaders));
    if (may_name_a_folder(input))
        return;
    fuzz_write(path, input);
    bl_error error = {""};
    REQUIRE(loaders[kind](&error) || *error.message);
}
