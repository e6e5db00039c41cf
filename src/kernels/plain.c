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
#define v_largest(v) (v)
#define v_count(v, x) ((v) == (x))           /* the lanes that equal x */
#define v_transpose(square) ((void)(square)) /* of LANES vectors */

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

#define v_store_i16(p, v) (*(p) = (int16_t)v_round(v))
#define v_store_i8(p, v) (*(p) = (int8_t)v_round(v))

static void gather(int8_t *out, const int8_t *in, const uint16_t *places, int8_t *work, int n_in,
                   int n_out)
{
    for (int r = 0; r < BL_GATHER_ROWS; r++, out += n_out, in += n_in) {
        memcpy(work, in, n_in);
        work[n_in] = 0;
        for (int i = 0; i < n_out; i++)
            out[i] = work[places[i]];
    }
}

static uint64_t trellis_step(uint8_t *metrics, const uint8_t *labels, int phase, const int8_t *pair)
{
    int costs[4];
    for (int label = 0; label < 4; label++)
        costs[label] =
            BL_MAX(label & 1 ? -pair[0] : pair[0], 0) + BL_MAX(label & 2 ? -pair[1] : pair[1], 0);
    uint8_t next[BL_N_STATES];
    uint64_t decision = 0;
    for (int position = 0; position < BL_N_STATES; position++) {
        const int stay = BL_MIN(metrics[position] + costs[labels[position]], 255);
        const int cross = metrics[position ^ 1 << phase] + costs[labels[position] ^ 3];
        next[position] = (uint8_t)BL_MIN(stay, cross);
        decision |= (uint64_t)(stay <= cross) << position;
    }
    memcpy(metrics, next, sizeof next);
    return decision;
}

static void run_chain(uint64_t *decisions, const int8_t *llr, int n_steps, bool from_state_0)
{
    uint8_t metrics[BL_N_STATES], labels[BL_STATE_BITS][BL_N_STATES];
    for (int position = 0; position < BL_N_STATES; position++) {
        metrics[position] = position && from_state_0 ? BL_START_PENALTY : 0;
        for (int phase = 0; phase < BL_STATE_BITS; phase++)
            labels[phase][position] = (uint8_t)bl_stay_label(position, phase);
    }
    for (int first = 0; first < n_steps; first += BL_STEPS_PER_LEAST) {
        uint8_t least = 255;
        for (int position = 0; position < BL_N_STATES; position++)
            least = BL_MIN(least, metrics[position]);
        for (int i = first; i < first + BL_STEPS_PER_LEAST; i++)
            decisions[i] =
                trellis_step(metrics, labels[i % BL_STATE_BITS], i % BL_STATE_BITS, llr + 2 * i);
        for (int position = 0; position < BL_N_STATES; position++)
            metrics[position] -= least;
    }
}

static void trellis(uint64_t *decisions, const int8_t *llr, int n_steps)
{
    const bool chained = n_steps >= BL_MIN_CHAINED_STEPS;
    for (int c = chained ? BL_N_CHAINS - 1 : 0; c >= 0; c--) {
        const int start = bl_chain_start(c, n_steps);
        run_chain(decisions + start, llr + 2 * start, chained ? bl_chain_steps(n_steps) : n_steps,
                  c == 0);
    }
}

#include "kernels/plain_ldpc.h"

#include "kernels/generic.h"
