#include "bench.h"

#include "core/numeric.h"
#include "core/random.h"

#include <liquid/liquid.h>
#include <time.h>

enum { N_FFT = 256, N_PREFIX = 32, N_FRAMES = 150, MAX_SAMPLES = 1 << 21, BLOCK = 4096 };

static bl_cf32 samples[MAX_SAMPLES];
static size_t n_samples;

void baseline_prepare(void)
{
    ofdmflexframegenprops_s properties = {LIQUID_CRC_32, LIQUID_FEC_NONE, LIQUID_FEC_NONE,
                                          LIQUID_MODEM_QPSK};
    ofdmflexframegen generator = ofdmflexframegen_create(N_FFT, N_PREFIX, 0, NULL, &properties);
    uint8_t header[8] = {0}, payload[BENCH_PACKET_BYTES];
    for (int i = 0; i < N_FRAMES; i++) {
        bl_test_pattern(i, payload, sizeof payload);
        ofdmflexframegen_assemble(generator, header, payload, sizeof payload);
        for (int done = 0; !done; n_samples += N_FFT + N_PREFIX)
            done = ofdmflexframegen_write(generator, samples + n_samples, N_FFT + N_PREFIX);
    }
    ofdmflexframegen_destroy(generator);
    n_samples = bl_round_up(n_samples + BLOCK, BLOCK);
    bl_random random = {1};
    for (size_t i = 0; i < n_samples; i++)
        samples[i] += 0.03f * bl_random_gaussian(&random);
}

/* NOLINTNEXTLINE(readability-non-const-parameter): liquid-dsp sets the signature */
static int on_frame(unsigned char *header, int header_ok, unsigned char *payload, unsigned n_bytes,
                    int payload_ok, framesyncstats_s stats, void *n_good)
{
    (void)header, (void)payload, (void)n_bytes, (void)stats;
    *(int *)n_good += header_ok && payload_ok;
    return 0;
}

double baseline_samples_per_cpu_s(void)
{
    int n_good = 0;
    ofdmflexframesync receiver =
        ofdmflexframesync_create(N_FFT, N_PREFIX, 0, NULL, on_frame, &n_good);
    const clock_t start = clock();
    for (size_t i = 0; i < n_samples; i += BLOCK)
        ofdmflexframesync_execute(receiver, samples + i, BLOCK);
    const double cpu_s = (double)(clock() - start) / CLOCKS_PER_SEC;
    ofdmflexframesync_destroy(receiver);
    bench_require(n_good >= N_FRAMES * 9 / 10, "the baseline lost its frames");
    return (double)n_samples / cpu_s;
}
