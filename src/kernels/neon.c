/* The kernels for NEON, which every 64-bit ARM processor has. */
#include <arm_neon.h>

#include "kernels/trellis.h"

#include <string.h>

#define TABLE bl_kernels_neon
#define TABLE_NAME "neon"
#define LANES 4
typedef float32x4_t vf;

#define v_load vld1q_f32
#define v_store vst1q_f32
#define v_splat vdupq_n_f32
#define v_abs vabsq_f32
#define v_sqrt vsqrtq_f32
#define v_sum vaddvq_f32
#define v_round vrndnq_f32
#define v_partner(v, other) vrev64q_f32(v)

/* These give b if a is NaN, where vminq_f32 and vmaxq_f32 would pass the NaN on. */
#define v_min vminnmq_f32
#define v_max vmaxnmq_f32

#define v_evens(p) vuzp1q_f32(v_load(p), v_load((p) + LANES))
#define v_odds(p) vuzp2q_f32(v_load(p), v_load((p) + LANES))

static inline void v_store_zipped(float *p, vf even, vf odd)
{
    v_store(p, vzip1q_f32(even, odd));
    v_store(p + LANES, vzip2q_f32(even, odd));
}

/* Read as bytes, because the words may have been stored as floats. */
static inline vf v_load_i16(const void *p)
{
    return vcvtq_f32_s32(vmovl_s16(vreinterpret_s16_u8(vld1_u8(p))));
}

static inline void v_store_i8(int8_t *p, vf v)
{
    const int16x4_t words = vqmovn_s32(vcvtnq_s32_f32(v));
    const int8x8_t bytes = vqmovn_s16(vcombine_s16(words, words));
    memcpy(p, &bytes, LANES);
}

/* For each of 8 steps, four bytes: the costs of labels 0 to 3. */
static inline void branch_costs(uint32_t *costs, const int8_t *soft)
{
    const int8x8x2_t pairs = vld2_s8(soft);
    const int8x8_t a = pairs.val[0], b = pairs.val[1], zero = vdup_n_s8(0);
    const int8x8_t a0 = vmax_s8(a, zero), a1 = vmax_s8(vneg_s8(a), zero);
    const int8x8_t b0 = vmax_s8(b, zero), b1 = vmax_s8(vneg_s8(b), zero);
    const int8x8x4_t sums = {{vadd_s8(a0, b0), vadd_s8(a1, b0), vadd_s8(a0, b1), vadd_s8(a1, b1)}};
    vst4_s8((int8_t *)costs, sums);
}

/* What 16 butterflies give. A decision is all ones where the path from the low state survives. */
typedef struct {
    uint8x16_t first, second; /* the metrics of 32 states in a row */
    uint8x16_t even_decisions, odd_decisions;
} survivors;

/* States s (low) and s + 32 (high) lead to 2s and 2s + 1. `labels` are those from s to 2s. */
static inline survivors butterflies(uint8x16_t low, uint8x16_t high, uint8x16_t costs,
                                    uint8x16_t labels)
{
    const uint8x16_t same = vqtbl1q_u8(costs, labels);
    const uint8x16_t other = vqtbl1q_u8(costs, veorq_u8(labels, vdupq_n_u8(3)));
    const uint8x16_t even_low = vqaddq_u8(low, same), odd_low = vqaddq_u8(low, other);
    const uint8x16_t even = vminq_u8(even_low, vqaddq_u8(high, other));
    const uint8x16_t odd = vminq_u8(odd_low, vqaddq_u8(high, same));
    return (survivors){vzip1q_u8(even, odd), vzip2q_u8(even, odd), vceqq_u8(even, even_low),
                       vceqq_u8(odd, odd_low)};
}

/* NEON has no move-mask, so each byte keeps one bit, and three rounds of pair sums gather eight. */
static inline uint64_t decision_bits(survivors a, survivors b)
{
    const uint8x16_t bit = vreinterpretq_u8_u64(vdupq_n_u64(0x8040201008040201));
    const uint8x16_t even =
        vpaddq_u8(vandq_u8(a.even_decisions, bit), vandq_u8(b.even_decisions, bit));
    const uint8x16_t odd =
        vpaddq_u8(vandq_u8(a.odd_decisions, bit), vandq_u8(b.odd_decisions, bit));
    const uint8x16_t fours = vpaddq_u8(even, odd);
    return vgetq_lane_u64(vreinterpretq_u64_u8(vpaddq_u8(fours, fours)), 0);
}

static void trellis(uint64_t *decisions, const int8_t *soft, int n_steps)
{
    uint8_t even_labels[32];
    for (int i = 0; i < 32; i++)
        even_labels[i] = (uint8_t)bl_branch_label(2 * i);
    const uint8x16_t labels[2] = {vld1q_u8(even_labels), vld1q_u8(even_labels + 16)};
    const uint8x16_t penalty = vdupq_n_u8(BL_START_PENALTY);
    uint8x16_t metrics[4] = {vsetq_lane_u8(0, penalty, 0), penalty, penalty, penalty};

    for (int first = 0; first < n_steps; first += BL_TRELLIS_STEP) {
        const uint8x16_t least = vdupq_n_u8(vminvq_u8(
            vminq_u8(vminq_u8(metrics[0], metrics[1]), vminq_u8(metrics[2], metrics[3]))));
        uint32_t costs[BL_TRELLIS_STEP];
        branch_costs(costs, soft + 2 * first);
        for (int i = 0; i < BL_TRELLIS_STEP; i++) {
            const uint8x16_t four = vreinterpretq_u8_u32(vdupq_n_u32(costs[i]));
            const survivors a = butterflies(metrics[0], metrics[2], four, labels[0]);
            const survivors b = butterflies(metrics[1], metrics[3], four, labels[1]);
            decisions[first + i] = decision_bits(a, b);
            metrics[0] = a.first;
            metrics[1] = a.second;
            metrics[2] = b.first;
            metrics[3] = b.second;
        }
        for (int i = 0; i < 4; i++)
            metrics[i] = vsubq_u8(metrics[i], least);
    }
}

#include "kernels/generic.h"
