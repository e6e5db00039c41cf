/* A 16 by 16 transposition, for both AVX2 and AVX-512. Include the intrinsics first. */
#ifndef BL_KERNELS_TRANSPOSE_X86_H
#define BL_KERNELS_TRANSPOSE_X86_H

/* Loading two rows into the halves of a register leaves only shuffles within each half. */
static inline void transpose16(float *out, const float *in)
{
    for (int row = 0; row < 16; row += 8) {
        for (int column = 0; column < 16; column += 4) {
            const float *from = in + 16 * row + column;
            __m256 x[4];
            for (int i = 0; i < 4; i++)
                x[i] = _mm256_loadu2_m128(from + 16 * (i + 4), from + 16 * i);
            const __m256 low01 = _mm256_unpacklo_ps(x[0], x[1]),
                         high01 = _mm256_unpackhi_ps(x[0], x[1]);
            const __m256 low23 = _mm256_unpacklo_ps(x[2], x[3]),
                         high23 = _mm256_unpackhi_ps(x[2], x[3]);
            float *to = out + 16 * column + row;
            _mm256_storeu_ps(to, _mm256_shuffle_ps(low01, low23, 0x44));
            _mm256_storeu_ps(to + 16, _mm256_shuffle_ps(low01, low23, 0xee));
            _mm256_storeu_ps(to + 32, _mm256_shuffle_ps(high01, high23, 0x44));
            _mm256_storeu_ps(to + 48, _mm256_shuffle_ps(high01, high23, 0xee));
        }
    }
}

#endif
