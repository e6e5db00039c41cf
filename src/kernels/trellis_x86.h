/* Parts of the trellis that AVX2 and AVX-512 share. Include the intrinsics first. */
#include "kernels/trellis.h"

/* For each of 8 steps, four bytes: the costs of labels 0 to 3. */
static inline __m256i branch_costs(const int8_t *soft)
{
    const __m256i pairs = _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)soft));
    const __m256i pick = _mm256_setr_epi32(0x00000000, 0x02020202, 0x04040404, 0x06060606,
                                           0x08080808, 0x0a0a0a0a, 0x0c0c0c0c, 0x0e0e0e0e);
    const __m256i a = _mm256_shuffle_epi8(pairs, pick);
    const __m256i b = _mm256_shuffle_epi8(pairs, _mm256_add_epi8(pick, _mm256_set1_epi8(1)));
    const __m256i zero = _mm256_setzero_si256();
    return _mm256_add_epi8(
        _mm256_max_epi8(_mm256_sign_epi8(a, _mm256_set1_epi32((int)0xff01ff01)), zero),
        _mm256_max_epi8(_mm256_sign_epi8(b, _mm256_set1_epi32((int)0xffff0101)), zero));
}

/* The smallest byte, in the lowest byte. */
static inline __m128i least_byte(__m256i v)
{
    const __m128i half = _mm_min_epu8(_mm256_castsi256_si128(v), _mm256_extracti128_si256(v, 1));
    return _mm_minpos_epu16(_mm_min_epu8(half, _mm_srli_epi16(half, 8)));
}
