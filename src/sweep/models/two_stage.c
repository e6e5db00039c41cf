/* GSC beams, then diversity combining, on the true channel; see two_stage.h. */
#include "sweep/models/two_stage.h"

#include "array/weights.h"
#include "sweep/models/lanes.h"

#include <string.h>

enum {
    N = BL_ROW_STEP,
    MAX_VECTOR = 2 * BL_MAX_ANTENNAS * N,
    N_SNAPSHOTS = 256, /* enough to bring eight elements within 0.15 dB of the ideal weights */
    N_ROWS = 64,       /* of fades, one in each lane */
    FADE_SAMPLES = 1024,
};

void bl_two_stage_init(bl_two_stage *r, bl_arena *arena, const bl_array *array)
{
    bl_gsc_init(&r->beams, arena, array, N, N_SNAPSHOTS);
}

static void take_snapshot(bl_channel *channel, const bl_channel_config *c, bl_random *random,
                          float *vector)
{
    const float noise = (float)sqrt(bl_from_db(-c->snr_db)), gain = bl_interferer_gain(c);
    bl_cf32 responses[BL_MAX_INTERFERERS][BL_MAX_ANTENNAS], y[BL_MAX_ANTENNAS];
    bl_channel_skip(channel, FADE_SAMPLES);
    for (int i = 0; i < c->n_interferers; i++)
        bl_channel_response(channel, 1 + i, 0, responses[i]);
    for (int lane = 0; lane < N; lane++) {
        for (int a = 0; a < c->n_antennas; a++)
            y[a] = noise * bl_random_gaussian(random);
        for (int i = 0; i < c->n_interferers; i++) {
            const bl_cf32 sent = gain * bl_random_gaussian(random);
            for (int a = 0; a < c->n_antennas; a++)
                y[a] += sent * responses[i][a];
        }
        bl_lane_put(vector, y, 1, c->n_antennas, lane);
    }
}

/* Forms the beams, and gives the second stage the mean unwanted power in each. */
static void adapt(bl_two_stage *r, bl_channel *channel, const bl_channel_config *c,
                  bl_random *random)
{
    bl_gsc *beams = &r->beams;
    const int size = 2 * c->n_antennas * N;
    for (int i = 0; i < N_SNAPSHOTS; i++)
        take_snapshot(channel, c, random, beams->residuals + i * size);
    beams->bearings.count = BL_CLAMP(beams->array->n_constraints, 1, c->arrivals[0].count);
    memcpy(beams->bearings.degrees, c->arrivals[0].degrees, sizeof beams->bearings.degrees);
    float used[N], energies[BL_MAX_ANTENNAS][N] = {0};
    for (int lane = 0; lane < N; lane++)
        used[lane] = 1;
    bl_gsc_form(beams, NULL, 0, N_SNAPSHOTS, used);

    for (int i = 0; i < N_SNAPSHOTS; i++) {
        float outputs[MAX_VECTOR], power[N];
        bl_gsc_apply(beams, outputs, beams->residuals + i * size);
        for (int s = 0; s < beams->n_subarrays; s++) {
            beams->kernels->norm(power, outputs + 2 * s * N, 1, N);
            beams->kernels->scale_add(energies[s], power, 1, energies[s], N);
        }
    }
    for (int i = 0; i < beams->n_subarrays * N; i++)
        r->precisions[i] = N_SNAPSHOTS / energies[i / N][i % N];
}

/* Writes a row: the output SINR in each of the next N fades. */
static void combine(bl_two_stage *r, bl_channel *channel, const bl_channel_config *c, float *sinr)
{
    const bl_gsc *beams = &r->beams;
    const bl_kernels *kernels = beams->kernels;
    const int m = beams->n_subarrays;
    float sources[1 + BL_MAX_INTERFERERS][MAX_VECTOR], outputs[MAX_VECTOR], weights[MAX_VECTOR],
        z[2 * N];
    const float noise = (float)bl_from_db(-c->snr_db), gain = bl_interferer_gain(c);
    for (int lane = 0; lane < N; lane++) {
        bl_channel_skip(channel, FADE_SAMPLES);
        for (int source = 0; source <= c->n_interferers; source++) {
            bl_cf32 response[BL_MAX_ANTENNAS];
            bl_channel_response(channel, source, 0, response);
            bl_lane_put(sources[source], response, source ? gain : 1, c->n_antennas, lane);
        }
    }
    bl_gsc_apply(beams, outputs, sources[0]);
    bl_diversity_weights(kernels, weights, outputs, r->precisions, beams->array->diversity, m, N);
    float unwanted[N] = {0}, power[N], norm[N];
    for (int s = 0; s < m; s++) {
        kernels->norm(norm, beams->weights + 2 * s * beams->n_elements * N, beams->n_elements, N);
        kernels->norm(power, weights + 2 * s * N, 1, N);
        for (int lane = 0; lane < N; lane++)
            unwanted[lane] += noise * norm[lane] * power[lane];
    }
    for (int source = 0; source <= c->n_interferers; source++) {
        bl_gsc_apply(beams, outputs, sources[source]);
        kernels->combine(z, weights, outputs, m, N);
        kernels->norm(source ? power : sinr, z, 1, N);
        if (source)
            kernels->scale_add(unwanted, power, 1, unwanted, N);
    }
    for (int lane = 0; lane < N; lane++)
        sinr[lane] = sinr[lane] > 0 ? sinr[lane] / unwanted[lane] : 0;
}

void bl_two_stage_run(bl_two_stage *r, bl_channel *channel, const bl_channel_config *config,
                      bl_random *random, bl_tally *tally)
{
    adapt(r, channel, config, random);
    double sinr_sum = 0, error_sum = 0;
    for (int row = 0; row < N_ROWS; row++) {
        float sinr[N];
        combine(r, channel, config, sinr);
        for (int lane = 0; lane < N; lane++) {
            sinr_sum += sinr[lane];
            error_sum += erfc(sqrt(sinr[lane] / 2.0)) / 2;
        }
    }
    bl_ratio_add(&tally->sinr, sinr_sum, N_ROWS * N);
    bl_ratio_add(&tally->bits, error_sum, N_ROWS * N);
}
