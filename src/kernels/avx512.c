/* The kernels for AVX-512 F and BW. The tests also build them on SIMDe, to run them anywhere. */
#ifdef BL_EMULATE_AVX512
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>
#define TABLE bl_kernels_avx512_emulated
#else
#include <immintrin.h>
#define TABLE bl_kernels_avx512
#endif

#include "kernels/trellis_x86.h"

#include <string.h>

#define TABLE_NAME "avx512"
#define LANES 16
typedef __m512 vf;
typedef int32_t vi32 __attribute__((vector_size(64)));
typedef int16_t vi16 __attribute__((vector_size(32)));

#define v_load _mm512_loadu_ps
#define v_store _mm512_storeu_ps
#define v_splat _mm512_set1_ps
#define v_abs _mm512_abs_ps
#define v_sqrt _mm512_sqrt_ps
#define v_min _mm512_min_ps
#define v_max _mm512_max_ps
#define v_round(v) _mm512_roundscale_ps(v, 0)

#define RAMP ((vi32){0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15})
#define pick(a, b, index) _mm512_permutex2var_ps(a, (__m512i)(index), b)
#define v_partner(v, other) _mm512_permutexvar_ps((__m512i)(RAMP ^ 1), v)
#define v_evens(p) pick(v_load(p), v_load((p) + 16), RAMP * 2)
#define v_odds(p) pick(v_load(p), v_load((p) + 16), RAMP * 2 + 1)

static inline void v_store_zipped(float *p, vf even, vf odd)
{
    const vi32 index = RAMP / 2 + RAMP % 2 * 16;
    v_store(p, pick(even, odd, index));
    v_store(p + 16, pick(even, odd, index + 8));
}

static inline float v_sum(vf v)
{
    for (int distance = 8; distance > 0; distance /= 2)
        v += _mm512_permutexvar_ps((__m512i)(RAMP ^ distance), v);
    return v[0];
}

static inline vf v_load_i16(const void *p)
{
    vi16 words;
    memcpy(&words, p, sizeof words);
    return __builtin_convertvector(__builtin_convertvector(words, vi32), vf);
}

static inline void v_store_i8(int8_t *p, vf v)
{
    const vi32 whole = __builtin_convertvector(v_round(v), vi32);
    _mm_storeu_si128((__m128i *)p, _mm512_cvtsepi32_epi8((__m512i)whole));
}

/* The metrics lie as the decisions do: even states in the low half, odd ones in the high. */
static void trellis(uint64_t *decisions, const int8_t *soft, int n_steps)
{
    uint8_t label_bytes[64], zip_bytes[64], start[64];
    for (int i = 0; i < 64; i++) {
        label_bytes[i] = (uint8_t)bl_branch_label(i % 32 * 2 + i / 32);
        zip_bytes[i] = (uint8_t)(i % 16 / 2 + i % 2 * 8);
        start[i] = i ? BL_START_PENALTY : 0;
    }
    const __m512i labels = _mm512_loadu_si512(label_bytes), zip = _mm512_loadu_si512(zip_bytes);
    const __m512i opposites = _mm512_xor_si512(labels, _mm512_set1_epi8(3));
    const __m512i low_words = _mm512_set_epi64(5, 1, 4, 0, 5, 1, 4, 0);
    const __m512i high_words = _mm512_set_epi64(7, 3, 6, 2, 7, 3, 6, 2);
    __m512i metrics = _mm512_loadu_si512(start);

    for (int first = 0; first < n_steps; first += BL_TRELLIS_STEP) {
        const __m512i least = _mm512_broadcastb_epi8(least_byte(_mm256_min_epu8(
            _mm512_castsi512_si256(metrics), _mm512_extracti64x4_epi64(metrics, 1))));
        int costs[BL_TRELLIS_STEP];
        _mm256_storeu_si256((__m256i *)costs, branch_costs(soft + 2 * first));
        for (int i = 0; i < BL_TRELLIS_STEP; i++) {
            const __m512i four = _mm512_set1_epi32(costs[i]);
            const __m512i low = _mm512_adds_epu8(
                _mm512_shuffle_epi8(_mm512_permutexvar_epi64(low_words, metrics), zip),
                _mm512_shuffle_epi8(four, labels));
            const __m512i high = _mm512_adds_epu8(
                _mm512_shuffle_epi8(_mm512_permutexvar_epi64(high_words, metrics), zip),
                _mm512_shuffle_epi8(four, opposites));
            decisions[first + i] = _mm512_cmple_epu8_mask(low, high);
            metrics = _mm512_min_epu8(low, high);
        }
        metrics = _mm512_sub_epi8(metrics, least);
    }
}

#include "kernels/generic.h"
