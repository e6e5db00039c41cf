/* The kernels keep small arrays in registers, which needs their calls and loops laid out in full. */
#ifndef BL_KERNELS_UNROLL_H
#define BL_KERNELS_UNROLL_H

#define INLINE static inline __attribute__((always_inline))

/* A `for`. Sanitizers would take minutes to compile the result, and gain nothing. */
#if defined __clang__ || defined __SANITIZE_ADDRESS__ || defined __SANITIZE_THREAD__ || \
    defined BL_EMULATE_AVX512
#define UNROLLED for
#else
#define UNROLLED _Pragma("GCC unroll 64") for
#endif

#endif
