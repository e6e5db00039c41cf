/* The kernels in plain C, with one lane: the reference for the others. */
#include "kernels/trellis.h"

#include "core/numeric.h"

#include <string.h>

#define TABLE bl_kernels_plain
#define TABLE_NAME "plain"
#define LANES 1
typedef float vf;

#define v_load(p) (*(p))
#define v_store(p, v) (*(p) = (v))
#define v_splat(x) ((float)(x))
#define v_abs fabsf
#define v_sqrt sqrtf
#define v_sum(v) (v)

/* Both give b if a is NaN, as x86 does. */
static inline vf v_min(vf a, vf b)
{
    return a < b ? a : b;
}

static inline vf v_max(vf a, vf b)
{
    return a > b ? a : b;
}

/* To the nearest whole number, for magnitudes below 2^22. */
static inline vf v_round(vf v)
{
    return (vf)(v + 0x1.8p23f) - 0x1.8p23f;
}

/* Of 2 * LANES floats. */
#define v_evens(p) ((p)[0])
#define v_odds(p) ((p)[1])
#define v_store_zipped(p, even, odd) ((p)[0] = (even), (p)[1] = (odd))

/* v with I and Q exchanged; `other` is the other half of the same 2 * LANES floats. */
#define v_partner(v, other) (other)

static inline vf v_load_i16(const void *p)
{
    int16_t value = 0;
    memcpy(&value, p, sizeof value);
    return value;
}

#define v_store_i8(p, v) (*(p) = (int8_t)v_round(v))

static uint64_t trellis_step(uint8_t *metrics, const uint8_t *labels, int a, int b)
{
    int costs[4];
    for (int label = 0; label < 4; label++)
        costs[label] = BL_MAX(label & 1 ? -a : a, 0) + BL_MAX(label & 2 ? -b : b, 0);
    uint8_t next[64];
    uint64_t decision = 0;
    for (int state = 0; state < 64; state++) {
        const int low = BL_MIN(metrics[state / 2] + costs[labels[state]], 255);
        const int high = BL_MIN(metrics[state / 2 + 32] + costs[labels[state] ^ 3], 255);
        next[state] = (uint8_t)BL_MIN(low, high);
        decision |= (uint64_t)(low <= high) << (state % 2 * 32 + state / 2);
    }
    memcpy(metrics, next, sizeof next);
    return decision;
}

static void trellis(uint64_t *decisions, const int8_t *soft, int n_steps)
{
    uint8_t metrics[64], labels[64];
    for (int state = 0; state < 64; state++) {
        metrics[state] = state ? BL_START_PENALTY : 0;
        labels[state] = (uint8_t)bl_branch_label(state);
    }
    for (int first = 0; first < n_steps; first += BL_TRELLIS_STEP) {
        uint8_t least = 255;
        for (int state = 0; state < 64; state++)
            least = BL_MIN(least, metrics[state]);
        for (int i = first; i < first + BL_TRELLIS_STEP; i++)
            decisions[i] = trellis_step(metrics, labels, soft[2 * i], soft[2 * i + 1]);
        for (int state = 0; state < 64; state++)
            metrics[state] -= least;
    }
}

#include "kernels/generic.h"
