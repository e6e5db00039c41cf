/*
 * Each stage's share of the receiver's time, on one thread. The linker leads the calls between the
 * library's files through the wrappers here (see the Makefile), so the library holds no timers.
 */
#include "bench.h"

#include "coding/viterbi.h"
#include "core/thread.h"
#include "sync/acquisition.h"
#include "waveform/ofdm/ofdm.h"

#include <stdio.h>

typedef enum {
    READ,
    LEVELS,
    SEARCH,
    ACQUIRE,
    HEADER,
    TRAIN,
    COMBINE,
    SOFT_BITS,
    VITERBI,
    N_STAGES,
    UNTIMED = N_STAGES
} stage;

static const char *const names[] = {"read",  "levels",  "search", "acquire", "header",
                                    "train", "combine", "bits",   "Viterbi"};

static stage current = UNTIMED;
static double since_s, spent_s[N_STAGES + 1];

static void enter(stage next)
{
    const double now_s = bl_now_s();
    spent_s[current] += now_s - since_s;
    since_s = now_s;
    current = next;
}

/* A call counts as `inner` if it is made in `outer`: the header has a Viterbi decoder too. */
#define TIMED(outer, inner, call)          \
    const bool timed = current == (outer); \
    if (timed)                             \
        enter(inner);                      \
    call;                                  \
    if (timed)                             \
    enter(outer)

#define WRAP(outer, inner, name, parameters, arguments)                   \
    __typeof__(name) __real_##name, __wrap_##name;                        \
    bool __wrap_##name parameters                                         \
    {                                                                     \
        TIMED(outer, inner, const bool result = __real_##name arguments); \
        return result;                                                    \
    }

#define WRAP_VOID(outer, inner, name, parameters, arguments) \
    __typeof__(name) __real_##name, __wrap_##name;           \
    void __wrap_##name parameters                            \
    {                                                        \
        TIMED(outer, inner, __real_##name arguments);        \
    }

/* clang-format off */
WRAP(LEVELS, READ, bl_radio_read,
     (bl_radio *r, bl_cf32 *const *to, size_t n, bl_radio_block *b, bl_error *e), (r, to, n, b, e))
WRAP(LEVELS, HEADER, bl_ofdm_find,
     (void *x, const bl_samples *s, uint64_t end, bl_job *j, bl_rx_stats *t), (x, s, end, j, t))
WRAP(HEADER, SEARCH, bl_preamble_detector_next,
     (bl_preamble_detector *d, const bl_samples *s, uint64_t end, bl_trigger *t), (d, s, end, t))
WRAP(HEADER, ACQUIRE, bl_acquire,
     (bl_acquisition *q, const bl_samples *s, const bl_trigger *t, bl_arrival *a), (q, s, t, a))
WRAP_VOID(LEVELS, SOFT_BITS, bl_ofdm_decode,
     (void *x, const bl_samples *s, const bl_job *j, bl_frame *f, uint8_t *to), (x, s, j, f, to))
WRAP_VOID(SOFT_BITS, TRAIN, bl_demodulator_train,
     (bl_demodulator *d, const bl_samples *s, const bl_sync_estimate *l, int n, int k), (d, s, l, n, k))
WRAP_VOID(SOFT_BITS, COMBINE, bl_demodulator_run, (bl_demodulator *d, int n), (d, n))
WRAP_VOID(SOFT_BITS, VITERBI, bl_viterbi_decode,
     (bl_viterbi *v, const int8_t *llr, int n, uint8_t *to), (v, llr, n, to))
/* clang-format on */

void bench_measure_stages(bench_stages *out, const char *path, const char *profile, int n_antennas)
{
    bl_rx_config config = bl_rx_defaults();
    bl_profile_load(&config.profile, profile, NULL);
    config.rate_hz = bl_profile_rate_hz(&config.profile);
    config.n_antennas = n_antennas;
    char address[4300];
    snprintf(address, sizeof address, "file:%s", path);
    bl_radio *radio = bl_radio_open(
        &(bl_radio_config){.address = address, .n_channels = n_antennas, .rate_hz = config.rate_hz},
        NULL);
    bl_rx *rx = bl_rx_create(&config, NULL);
    bench_require(radio && rx, "cannot make the receiver");
    enter(LEVELS);
    for (bl_radio_block block = {0}; !block.ended;)
        bench_require(bl_rx_pull(rx, radio, SIZE_MAX, &block, NULL), "cannot read the input");
    enter(UNTIMED);
    bl_rx_destroy(rx);
    bl_radio_close(radio, NULL);

    double total_s = 0;
    for (stage s = READ; s < N_STAGES; s++)
        total_s += spent_s[s];
    for (stage s = READ; s < N_STAGES; s++) {
        snprintf(out->text + 8 * s, sizeof out->text - 8 * s, " %6.0f%%",
                 100 * spent_s[s] / total_s);
        spent_s[s] = 0;
    }
}

void bench_print_stage_names(void)
{
    printf("\n%-34s", "Share of each stage");
    for (stage s = READ; s < N_STAGES; s++)
        printf(" %7s", names[s]);
    printf("\n");
}
