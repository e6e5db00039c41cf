/* The kernels keep small arrays in registers, which needs their calls and loops laid out in full.
 */
#ifndef BEAMLOOP_KERNELS_UNROLL_H
#define BEAMLOOP_KERNELS_UNROLL_H

#define INLINE static inline __attribute__((always_inline))

/* Kinds of `for`. */
#define ROLLED _Pragma("GCC unroll 1") for
#ifdef BL_EMULATE_AVX512
#define UNROLLED for
#elif defined __clang__
/* With sanitizers, as for `make fuzz`, clang takes many minutes over the unrolled loops. */
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define UNROLLED for
#else
#define UNROLLED _Pragma("unroll") for
#endif
#else
#define UNROLLED _Pragma("GCC unroll 64") for
#endif

#endif
