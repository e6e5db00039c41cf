/*
 * What the receiver and the transmitter ask of the system, and when. This program replaces the
 * allocator, mmap and pthread_create for itself and its shared libraries, so it cannot run under a
 * sanitizer. FFTW's planner and OpenBLAS's pool of buffers end the process when memory runs out;
 * both keep what they get, so they are given it before anything is counted or refused.
 */
#include "support/testing.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static atomic_bool watching;
static atomic_long n_requests, n_blocks, n_mapped_bytes, n_threads;
static long first_refused, last_refused;
/* glibc keeps an ended thread's memory for the next one. */
static _Thread_local bool in_thread_library;

static bool watched(void)
{
    return watching && !in_thread_library;
}

static bool refuse(void)
{
    if (!watched())
        return false;
    const long request = ++n_requests;
    if (request < first_refused || request > last_refused)
        return false;
    errno = ENOMEM;
    return true;
}

/* Counts from zero, and refuses the requests from first to last. The first of all is 1. */
static void watch(long first, long last)
{
    n_requests = n_blocks = n_mapped_bytes = n_threads = 0;
    first_refused = first;
    last_refused = last;
    watching = true;
}

static void *count_block(void *block)
{
    n_blocks += block && watched();
    return block;
}

void *glibc_malloc(size_t size) __asm__("__libc_malloc");
void *glibc_calloc(size_t count, size_t size) __asm__("__libc_calloc");
void *glibc_realloc(void *block, size_t size) __asm__("__libc_realloc");
void *glibc_memalign(size_t alignment, size_t size) __asm__("__libc_memalign");
void glibc_free(void *block) __asm__("__libc_free");

void *malloc(size_t size)
{
    return refuse() ? NULL : count_block(glibc_malloc(size));
}

void *calloc(size_t count, size_t size)
{
    return refuse() ? NULL : count_block(glibc_calloc(count, size));
}

void *realloc(void *block, size_t size)
{
    if (!block)
        return malloc(size);
    return refuse() ? NULL : glibc_realloc(block, size);
}

void *memalign(size_t alignment, size_t size)
{
    return refuse() ? NULL : count_block(glibc_memalign(alignment, size));
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return memalign(alignment, size);
}

int posix_memalign(void **block, size_t alignment, size_t size)
{
    return (*block = memalign(alignment, size)) ? 0 : ENOMEM;
}

void free(void *block)
{
    n_blocks -= block && watched();
    glibc_free(block);
}

void *mmap(void *address, size_t n_bytes, int protection, int flags, int fd, off_t offset)
{
    if (refuse())
        return MAP_FAILED;
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    void *map = (void *)syscall(SYS_mmap, address, n_bytes, protection, flags, fd, offset);
    if (map != MAP_FAILED && !(flags & MAP_FIXED))
        n_mapped_bytes += (long)n_bytes;
    return map;
}

int munmap(void *address, size_t n_bytes)
{
    n_mapped_bytes -= (long)n_bytes;
    return (int)syscall(SYS_munmap, address, n_bytes);
}

int memfd_create(const char *name, unsigned flags)
{
    return refuse() ? -1 : (int)syscall(SYS_memfd_create, name, flags);
}

int ftruncate(int fd, off_t n_bytes)
{
    return refuse() ? -1 : (int)syscall(SYS_ftruncate, fd, n_bytes);
}

int pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                   void *argument)
{
    if (refuse())
        return EAGAIN;
    in_thread_library = true;
    __typeof__(pthread_create) *create = dlsym(RTLD_NEXT, "pthread_create");
    const int status = create(thread, attributes, run, argument);
    in_thread_library = false;
    n_threads += !status;
    return status;
}

int pthread_join(pthread_t thread, void **result)
{
    in_thread_library = true;
    __typeof__(pthread_join) *join = dlsym(RTLD_NEXT, "pthread_join");
    const int status = join(thread, result);
    in_thread_library = false;
    n_threads -= !status;
    return status;
}

typedef struct {
    const char *name, *profile;
    bl_scheme scheme;
    const char *tx_array;
    bl_rx_config rx; /* without the profile; no antennas stands for 2, and no threads for 1 */
} link_case;

#define GSC(how) \
    .n_antennas = 4, .combiner = BL_COMBINER_GSC, .array = {.adaptation = (how), .n_constraints = 2}
#define DETECTOR(kind, ...) .rx.multiuser = {BL_DETECTOR_##kind, 2, __VA_ARGS__}

static const link_case links[] = {
    {"ofdm", "ofdm", .rx.detail = BL_DETAIL_ALL},
    {"ofdm_2_threads", "ofdm", .rx.n_threads = 2},
    {"ofdm_4_threads", "ofdm", .rx.n_threads = 4},
    {"ofdm_live", "ofdm", .rx.live = true},
    {"ofdm_8_antennas", "ofdm", .rx.n_antennas = 8},
    {"ofdm_mrc", "ofdm", .rx.combiner = BL_COMBINER_MRC},
    {"ofdm_select", "ofdm", .rx.combiner = BL_COMBINER_SELECT},
    {"ofdm_blind_offset", "ofdm", .rx.cfo_tracker = BL_CFO_BLIND},
    {"ofdm_gsc", "ofdm", .rx = {GSC(BL_ADAPT_BLOCK)}},
    {"ofdm_beamform", "ofdm", BL_SCHEME_BEAMFORM, .tx_array = "ula:2:0.5"},
    {"ofdm_sttd", "ofdm", BL_SCHEME_STTD, .tx_array = "ula:1:0.5:2"},
    {"fast", "ofdm-fast", .rx.detail = BL_DETAIL_ALL},
    {"fast_gsc_lms", "ofdm-fast", .rx = {GSC(BL_ADAPT_LMS)}},
    {"fast_gsc_rls", "ofdm-fast", .rx = {GSC(BL_ADAPT_RLS)}},
    {"wifi", "wifi", .rx.detail = BL_DETAIL_ALL},
    {"ofdma", "ofdma", .rx.detail = BL_DETAIL_ALL},
    {"mc_iterative_gsc", "mc-cdma", .rx.detail = BL_DETAIL_ALL},
    {"mc_2_threads", "mc-cdma", .rx.n_threads = 2},
    {"mc_partial_gsc", "mc-cdma", DETECTOR(PARTIAL_GSC)},
    {"mc_recursive_gsc", "mc-cdma", DETECTOR(RECURSIVE_GSC)},
    {"mc_bootstrap", "mc-cdma", DETECTOR(BOOTSTRAP)},
    {"mc_decorrelator", "mc-cdma", DETECTOR(DECORRELATOR)},
    {"mc_mmse", "mc-cdma", DETECTOR(MMSE)},
    {"mc_matched", "mc-cdma", DETECTOR(MATCHED)},
    {"ds_isr", "mc-ds-cdma", DETECTOR(ISR), .rx.detail = BL_DETAIL_ALL},
    {"ds_2_threads", "mc-ds-cdma", .rx.n_threads = 2},
    {"ds_mrc", "mc-ds-cdma", DETECTOR(MRC)},
    {"ds_msinr", "mc-ds-cdma", DETECTOR(MSINR)},
    {"ds_mvdr", "mc-ds-cdma", DETECTOR(MVDR, .per_subcarrier = true)},
    {"ds_mpdr", "mc-ds-cdma", DETECTOR(MPDR)},
    {"ds_mmse", "mc-ds-cdma", DETECTOR(MMSE)},
    {"ds_lms", "mc-ds-cdma", DETECTOR(LMS, .chip_based = true)},
    {"ds_rls", "mc-ds-cdma", DETECTOR(RLS, .n_pic_passes = 1)},
    {"ds_blind", "mc-ds-cdma", DETECTOR(BLIND)},
    {"ds_blind_pastd", "mc-ds-cdma", DETECTOR(BLIND, .subspace = BL_SUBSPACE_PASTD)},
    {"ds_group_blind", "mc-ds-cdma", DETECTOR(GROUP_BLIND, .subspace = BL_SUBSPACE_NAHJ)},
    {"ds_bstd", "mc-ds-cdma", BL_SCHEME_BSTD, .tx_array = "ula:2:0.5:2"},
    {"ds_ssts", "mc-ds-cdma", BL_SCHEME_SSTS, "ula:2:0.5:2", DETECTOR(DECORRELATOR)},
    {"ds_dsts", "mc-ds-cdma", BL_SCHEME_DSTS, .tx_array = "ula:1:0.5:2"},
    {"mt_isr", "mt-cdma", DETECTOR(ISR)},
};

typedef struct {
    bl_rx_config config;
    bl_geometry tx_array;
} link_setup;

static link_setup set_up(const link_case *link)
{
    link_setup s = {.config = link->rx};
    bl_rx_config *c = &s.config;
    assert_true(bl_profile_load(&c->profile, link->profile, NULL));
    c->profile.scheme = link->scheme;
    c->rate_hz = bl_profile_rate_hz(&c->profile);
    c->n_antennas = c->n_antennas ? c->n_antennas : 2;
    c->n_threads = BL_MAX(c->n_threads, 1);
    c->user = -1;
    if (c->combiner == BL_COMBINER_GSC)
        assert_true(bl_geometry_load(&c->array.geometry, "ula:4:0.5", NULL));
    if (link->tx_array)
        assert_true(bl_geometry_load(&s.tx_array, link->tx_array, NULL));
    return s;
}

static bl_tx *create_tx(const link_setup *s, bl_error *error)
{
    bl_tx *tx = bl_tx_create(&s->config.profile, error);
    if (!tx || !s->config.profile.scheme || bl_tx_set_array(tx, &s->tx_array, NULL, error))
        return tx;
    bl_tx_destroy(tx);
    return NULL;
}

/* Sends the first n_eighths of a frame, between silences. The outputs of an array add up. */
static void send_frame(const link_setup *s, bl_tx *tx, bl_channel *channel, bl_rx *rx,
                       int n_eighths)
{
    enum { BLOCK = 1024 };
    static bl_cf32 sum[BLOCK], received[BL_MAX_ANTENNAS][2 * BLOCK];
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < BL_MAX_ANTENNAS; a++)
        antennas[a] = received[a];
    uint8_t data[400];
    const bl_packet packet = {.data = data,
                              .n_bytes = bl_profile_n_codes(&s->config.profile) ? 40 : sizeof data,
                              .mcs = BL_MCS_QPSK_1_2};
    bl_test_pattern(0, data, packet.n_bytes);
    const bl_cf32 *outputs[BL_MAX_ANTENNAS] = {0};
    size_t n_samples = 0;
    assert_true(bl_tx_array_frames(tx, &packet, 1, outputs, &n_samples, NULL));
    for (size_t at = 0; at < n_samples + 2 * BLOCK; at += BLOCK) {
        memset(sum, 0, sizeof sum);
        for (int a = 0; at && a < BL_MAX_ANTENNAS && outputs[a]; a++)
            for (size_t i = 0; i < BLOCK && at - BLOCK + i < n_samples * n_eighths / 8; i++)
                sum[i] += outputs[a][at - BLOCK + i];
        bl_rx_push(rx, (const bl_cf32 *const *)antennas,
                   bl_channel_run(channel, sum, BLOCK, antennas));
    }
}

static void the_sample_path_allocates_nothing(void **state)
{
    const link_setup s = set_up(*state);
    bl_channel_config air = bl_channel_defaults();
    air.n_antennas = s.config.n_antennas;
    air.snr_db = 25;
    air.geometry = s.config.array.geometry;
    air.arrivals[0] = (bl_arrivals){air.geometry.n_elements ? 2 : 0, {-20, 35}};
    bl_error error = {""};
    bl_channel *channel = bl_channel_create(&air, &error);
    bl_tx *tx = create_tx(&s, &error);
    bl_rx *rx = bl_rx_create(&s.config, &error);
    assert_string_equal(error.message, "");

    bl_rx_stats stats;
    double ring_fill;
    watch(0, 0);
    send_frame(&s, tx, channel, rx, 8);
    bl_rx_gap(rx, 1000);
    bl_rx_peek(rx, &stats, &ring_fill);
    send_frame(&s, tx, channel, rx, 6); /* fails its CRC, and is retried */
    bl_rx_finish(rx, &stats);
    watching = false;

    bl_rx_destroy(rx);
    bl_tx_destroy(tx);
    bl_channel_destroy(channel);
    assert_int_equal(n_requests, 0);
    assert_true(stats.n_frames_ok >= 1);
    assert_int_equal(stats.n_frames_ok + stats.n_frames_bad, 2);
}

TEST(reading_a_file_allocates_nothing)
{
    const bl_channel_config air = bl_channel_defaults();
    const test_recording r = test_record(&air, 3, 400, 500);
    const int fd = memfd_create("samples", 0);
    const size_t n_bytes = r.n_samples * sizeof(bl_cf32);
    assert_int_equal(write(fd, r.antennas[0], n_bytes), n_bytes);
    char address[64];
    snprintf(address, sizeof address, "file:/proc/self/fd/%d", fd);
    const bl_rx_config config = bl_rx_defaults();
    bl_radio *radio = bl_radio_open(
        &(bl_radio_config){.address = address, .format = BL_FORMAT_CF32, .rate_hz = 10e6}, NULL);
    bl_rx *rx = bl_rx_create(&config, NULL);
    assert_true(radio && rx);

    bl_rx_stats stats;
    watch(0, 0);
    for (bl_radio_block block = {0}; !block.ended && bl_rx_pull(rx, radio, 5000, &block, NULL);)
        continue;
    bl_rx_finish(rx, &stats);
    watching = false;

    bl_rx_destroy(rx);
    bl_radio_close(radio, NULL);
    close(fd);
    assert_int_equal(n_requests, 0);
    assert_int_equal(stats.n_frames_ok, 3);
}

static bool try_rx(const link_setup *s, bl_error *error)
{
    bl_rx *rx = bl_rx_create(&s->config, error);
    const bool created = rx;
    bl_rx_destroy(rx);
    return created;
}

static bool try_tx(const link_setup *s, bl_error *error)
{
    bl_tx *tx = create_tx(s, error);
    const bool created = tx;
    bl_tx_destroy(tx);
    return created;
}

static int lowest_free_fd(void)
{
    const int fd = open("/dev/null", O_RDONLY);
    close(fd);
    return fd;
}

/* Refuses each request in turn, until a start-up makes too few to meet the refusal. */
static void refuse_each_request(const link_setup *s, bool (*try)(const link_setup *, bl_error *))
{
    assert_true(try(s, NULL));
    const int fd = lowest_free_fd();
    for (long request = 1;; request++) {
        bl_error error = {""};
        watch(request, request);
        const bool created = try(s, &error);
        watching = false;
        const bool refused = n_requests >= request;
        if (created == refused || created != !*error.message || n_blocks || n_mapped_bytes ||
            n_threads || lowest_free_fd() != fd)
            fail_msg("request %ld: created %d, error '%s'; left %ld blocks, %ld mapped bytes, %ld "
                     "threads, and descriptors from %d to %d",
                     request, created, error.message, (long)n_blocks, (long)n_mapped_bytes,
                     (long)n_threads, fd, lowest_free_fd());
        if (created) {
            assert_true(request > 2);
            return;
        }
    }
}

static void a_failed_start_unwinds(void **state)
{
    const link_setup s = set_up(*state);
    refuse_each_request(&s, try_tx);
    refuse_each_request(&s, try_rx);
}

static int stop_watching(void **state)
{
    (void)state;
    watching = false;
    return 0;
}

void *blas_memory_alloc(int position) __attribute__((weak));
void blas_memory_free(void *buffer) __attribute__((weak));

/* OpenBLAS maps one more buffer whenever more threads than ever before are inside it at once. */
static void fill_blas_pool(void)
{
    void *buffers[4];
    for (int i = 0; blas_memory_alloc && i < BL_COUNT(buffers); i++)
        buffers[i] = blas_memory_alloc(0);
    for (int i = 0; blas_memory_alloc && i < BL_COUNT(buffers); i++)
        blas_memory_free(buffers[i]);
}

/* One of each family. The argument `all`, which `make soak` gives, fails every link's start-up. */
static bool is_usual_to_fail(const link_case *link)
{
    static const char *const names[] = {"ofdm_live",        "ofdm_sttd", "fast_gsc_rls", "wifi",
                                        "mc_iterative_gsc", "ds_isr",    "ds_mmse",      "ds_rls",
                                        "ds_blind",         "ds_ssts"};
    for (int i = 0; i < BL_COUNT(names); i++)
        if (!strcmp(names[i], link->name))
            return true;
    return false;
}

int main(int argc, char **argv)
{
    const bool all = argc > 1 && !strcmp(argv[1], "all");
    enum { N_LINKS = BL_COUNT(links) };
    static char names[2 * N_LINKS][80];
    static struct CMUnitTest tests[2 * N_LINKS + 1] = {
        cmocka_unit_test_teardown(reading_a_file_allocates_nothing, stop_watching)};
    size_t n = 1;
    for (int i = 0; i < 2 * N_LINKS; i++) {
        const link_case *link = &links[i % N_LINKS];
        const bool running = i < N_LINKS;
        if (!running && !all && !is_usual_to_fail(link))
            continue;
        snprintf(names[i], sizeof names[i], "%s_%s", link->name,
                 running ? "allocates_nothing" : "unwinds");
        tests[n++] = (struct CMUnitTest){
            names[i], running ? the_sample_path_allocates_nothing : a_failed_start_unwinds, NULL,
            stop_watching, (void *)link};
    }
    fill_blas_pool();
    return _cmocka_run_group_tests("tests", tests, n, NULL, NULL);
}
