/* barker.h has the test. */
#include "diagnosis/barker.h"

#include "core/numeric.h"

static const char barker[] = "+-++-+++---";
static const double symbol_rate_hz = 1e6;

/* Two runs fit the shortest preamble and header, so one of them lies wholly inside. */
enum { N_CHIPS = sizeof barker - 1, RUN_SYMBOLS = 48, MAX_SYMBOL_SAMPLES = 256 };

/* Empirical: it leaves room for echoes and noise, and is three times what other signals give. */
static const double min_share = 0.3;

static double share_at(const bl_cf32 *x, const float *code, int n, double symbol_samples)
{
    double matched = 0, energy = 0;
    for (int symbol = 0; symbol < RUN_SYMBOLS; symbol++) {
        const bl_cf32 *from = x + lrint(symbol * symbol_samples);
        bl_cf32 sum = 0;
        for (int i = 0; i < n; i++) {
            sum += code[i] * from[i];
            energy += bl_power(from[i]);
        }
        matched += bl_power(sum);
    }
    return energy > 0 ? matched / (n * energy) : 0;
}

bool bl_has_barker_preamble(const bl_cf32 *samples, size_t n_samples, double rate_hz)
{
    const double symbol_samples = rate_hz / symbol_rate_hz;
    if (!(symbol_samples >= N_CHIPS && symbol_samples <= MAX_SYMBOL_SAMPLES))
        return false;
    const int n = (int)symbol_samples, step = BL_MAX(n / (2 * N_CHIPS), 1);
    float code[MAX_SYMBOL_SAMPLES];
    for (int i = 0; i < n; i++)
        code[i] = barker[(int)((i + 0.5) * N_CHIPS / symbol_samples)] == '+' ? 1 : -1;
    const size_t n_run = (size_t)ceil(RUN_SYMBOLS * symbol_samples);
    for (size_t at = 0; at + n_run + 2 * (size_t)n <= n_samples; at += n_run)
        for (int timing = 0; timing < n; timing += step)
            if (share_at(samples + at + timing, code, n, symbol_samples) > min_share)
                return true;
    return false;
}
