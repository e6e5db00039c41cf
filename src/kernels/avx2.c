/* The kernels for AVX2 with FMA. */
#include <immintrin.h>

#include "kernels/trellis_x86.h"

#include <string.h>

#define TABLE bl_kernels_avx2
#define TABLE_NAME "avx2"
#define LANES 8
typedef __m256 vf;

#define v_load _mm256_loadu_ps
#define v_store _mm256_storeu_ps
#define v_splat _mm256_set1_ps
#define v_abs(v) _mm256_andnot_ps(v_splat(-0.0f), v)
#define v_sqrt _mm256_sqrt_ps
#define v_min _mm256_min_ps
#define v_max _mm256_max_ps
#define v_round(v) _mm256_round_ps(v, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC)
#define v_partner(v, other) _mm256_permute_ps(v, 0xb1)
#define v_load_i16(p) \
    _mm256_cvtepi32_ps(_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)(p))))

/* Loading the halves crosswise saves a shuffle between them. */
#define unzip(p, order) \
    _mm256_shuffle_ps(_mm256_loadu2_m128((p) + 8, p), _mm256_loadu2_m128((p) + 12, (p) + 4), order)
#define v_evens(p) unzip(p, 0x88)
#define v_odds(p) unzip(p, 0xdd)

static inline void v_store_zipped(float *p, vf even, vf odd)
{
    const vf low = _mm256_unpacklo_ps(even, odd), high = _mm256_unpackhi_ps(even, odd);
    v_store(p, _mm256_permute2f128_ps(low, high, 0x20));
    v_store(p + 8, _mm256_permute2f128_ps(low, high, 0x31));
}

static inline float v_sum(vf v)
{
    __m128 sum = _mm256_castps256_ps128(v) + _mm256_extractf128_ps(v, 1);
    sum += _mm_movehl_ps(sum, sum);
    return sum[0] + sum[1];
}

static inline void v_store_i8(int8_t *p, vf v)
{
    const __m256i whole = _mm256_cvtps_epi32(v);
    const __m128i words =
        _mm_packs_epi32(_mm256_castsi256_si128(whole), _mm256_extracti128_si256(whole, 1));
    _mm_storel_epi64((__m128i *)p, _mm_packs_epi16(words, words));
}

static void trellis(uint64_t *decisions, const int8_t *soft, int n_steps)
{
    uint8_t even_labels[32];
    for (int i = 0; i < 32; i++)
        even_labels[i] = (uint8_t)bl_branch_label(2 * i);
    const __m256i labels = _mm256_loadu_si256((const __m256i *)even_labels);
    const __m256i opposites = _mm256_xor_si256(labels, _mm256_set1_epi8(3));
    __m256i high = _mm256_set1_epi8((char)BL_START_PENALTY); /* states 32 to 63 */
    __m256i low = _mm256_insert_epi8(high, 0, 0);

    for (int first = 0; first < n_steps; first += BL_TRELLIS_STEP) {
        const __m256i least = _mm256_broadcastb_epi8(least_byte(_mm256_min_epu8(low, high)));
        float costs[BL_TRELLIS_STEP];
        v_store(costs, _mm256_castsi256_ps(branch_costs(soft + 2 * first)));
        for (int i = 0; i < BL_TRELLIS_STEP; i++) {
            /* A broadcast from memory leaves the shuffle units to the metrics. */
            const __m256i four = _mm256_castps_si256(_mm256_broadcast_ss(costs + i));
            const __m256i same = _mm256_shuffle_epi8(four, labels);
            const __m256i other = _mm256_shuffle_epi8(four, opposites);
            const __m256i even_low = _mm256_adds_epu8(low, same);
            const __m256i odd_low = _mm256_adds_epu8(low, other);
            const __m256i even = _mm256_min_epu8(even_low, _mm256_adds_epu8(high, other));
            const __m256i odd = _mm256_min_epu8(odd_low, _mm256_adds_epu8(high, same));
            const int even_mask = _mm256_movemask_epi8(_mm256_cmpeq_epi8(even, even_low));
            const int odd_mask = _mm256_movemask_epi8(_mm256_cmpeq_epi8(odd, odd_low));
            memcpy((char *)&decisions[first + i], &even_mask, 4);
            memcpy((char *)&decisions[first + i] + 4, &odd_mask, 4);
            const __m256i a = _mm256_unpacklo_epi8(even, odd), b = _mm256_unpackhi_epi8(even, odd);
            low = _mm256_inserti128_si256(a, _mm256_castsi256_si128(b), 1);
            high = _mm256_permute2x128_si256(a, b, 0x31);
        }
        low = _mm256_sub_epi8(low, least);
        high = _mm256_sub_epi8(high, least);
    }
}

#include "kernels/generic.h"
