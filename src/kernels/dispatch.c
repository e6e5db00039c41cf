/* Chooses the widest kernel table that the processor runs and BEAMLOOP_SIMD allows. */
#include "kernels/kernels.h"

#include "core/error.h"
#include "core/settings.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>

static pthread_once_t once = PTHREAD_ONCE_INIT;
static const bl_kernels *_Atomic chosen;
static bl_error cap_error;

const bl_kernels *bl_kernels_at(int level)
{
#ifdef __x86_64__
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                      __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
    if (level == 1 && avx2)
        return &bl_kernels_avx2;
    if (level == 2 && avx2 && __builtin_cpu_supports("avx512f") &&
        __builtin_cpu_supports("avx512bw"))
        return &bl_kernels_avx512;
#elif defined __aarch64__
    if (level == 1)
        return &bl_kernels_neon;
#endif
    return level == 0 ? &bl_kernels_plain : NULL;
}

static void choose(void)
{
#ifdef __aarch64__
    static const char *const names[] = {"plain", "neon", NULL};
#else
    static const char *const names[] = {"plain", "avx2", "avx512", NULL};
#endif
    const char *cap = getenv("BEAMLOOP_SIMD");
    int level = cap && *cap ? bl_parse_choice(cap, names, &cap_error) : 2;
    while (level > 0 && !bl_kernels_at(level))
        level--;
    chosen = bl_kernels_at(level < 0 ? 0 : level);
}

const bl_kernels *bl_kernels_get(void)
{
    /* Small products ask for the table every time, so the usual case makes no call. */
    if (!atomic_load_explicit(&chosen, memory_order_acquire))
        pthread_once(&once, choose);
    return chosen;
}

const char *bl_simd_level(bl_error *error)
{
    const bl_kernels *kernels = bl_kernels_get();
    if (!*cap_error.message)
        return kernels->name;
    bl_error_set(error, "BEAMLOOP_SIMD: %s", cap_error.message);
    return NULL;
}
