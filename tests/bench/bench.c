/*
 * Times `beamloop rx`, from an sc16 file to a payload file, beside liquid-dsp's receiver. Each run
 * is a whole process, start-up and all threads included, and is paired with a run of the baseline.
 *
 * usage: bench PROGRAM [PART-OF-A-CASE'S-NAME]
 */
#include "bench.h"

#include "core/numeric.h"
#include "core/thread.h"
#include "radio/sample_format.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { N_DISTINCT_FRAMES = 50, TOTAL_VALUES = 64 << 20, MAX_FRAME = 1 << 16, MAX_WORDS = 40 };

typedef struct {
    const char *name, *profile;
    int n_antennas;
    bl_mcs mcs;
    double sir_db, snr_db; /* an SIR of 0 for no interferer */
    bool idle;
    const char *array; /* for the gsc combiner */
} bench_case;

static const bench_case cases[] = {
    {"1 antenna, qpsk-1/2", "ofdm", 1, BL_MCS_QPSK_1_2, 0, 30, false, NULL},
    {"2 antennas, qpsk-1/2", "ofdm", 2, BL_MCS_QPSK_1_2, 0, 30, false, NULL},
    {"4 antennas, qpsk-1/2", "ofdm", 4, BL_MCS_QPSK_1_2, 0, 30, false, NULL},
    {"4 antennas, qpsk-1/2, SIR -20 dB", "ofdm", 4, BL_MCS_QPSK_1_2, -20, 15, false, NULL},
    {"4 antennas, SIR -60 dB, SNR 5 dB", "ofdm", 4, BL_MCS_QPSK_1_2, -60, 5, false, NULL},
    {"4 antennas, 64qam-3/4", "ofdm", 4, BL_MCS_64QAM_3_4, 0, 30, false, NULL},
    {"8 antennas, qpsk-1/2", "ofdm", 8, BL_MCS_QPSK_1_2, 0, 30, false, NULL},
    {"16 antennas, qpsk-1/2", "ofdm", 16, BL_MCS_QPSK_1_2, 0, 30, false, NULL},
    {"8 antennas, ofdm-fast, gsc", "ofdm-fast", 8, BL_MCS_QPSK_1_2, -10, 20, false, "ula:4:0.25:2"},
    {"8 antennas, ofdm, gsc", "ofdm", 8, BL_MCS_QPSK_1_2, -10, 20, false, "ula:4:0.25:2"},
    {"4 antennas, interferer only", "ofdm", 4, BL_MCS_QPSK_1_2, -20, 15, true, NULL},
    {"wifi, 1 antenna, 54 Mbit/s", "wifi", 1, BL_MCS_64QAM_3_4, 0, 30, false, NULL},
};

static bench_stages stages[BL_COUNT(cases)];

static const char length_name[] = "a longer file, 1 antenna";

static char folder[4096], input_path[4200], output_path[4200];

void bench_require(bool ok, const char *what)
{
    if (ok)
        return;
    fprintf(stderr, "bench: %s\n", what);
    exit(1);
}

static void clean_up(void)
{
    DIR *files = opendir(folder);
    for (const struct dirent *file; files && (file = readdir(files));)
        unlinkat(dirfd(files), file->d_name, 0);
    if (files)
        closedir(files);
    rmdir(folder);
}

void bench_write_input(const uint32_t *packed, size_t n_values, size_t n_copies)
{
    FILE *file = fopen(input_path, "wb");
    bench_require(file != NULL, "cannot make the input");
    for (size_t i = 0; i < n_copies; i++)
        fwrite(packed, sizeof *packed, n_values, file);
    /* Writing it back later would take a core from the run that is timed. */
    bench_require(fflush(file) == 0 && fsync(fileno(file)) == 0 && fclose(file) == 0,
                  "cannot write the input");
}

static bl_channel *make_channel(const bench_case *c)
{
    bl_channel_config config = bl_channel_defaults();
    config.n_antennas = c->n_antennas;
    config.snr_db = c->snr_db;
    config.fading = BL_FADING_SCALED;
    config.tau_samples = 1;
    config.n_interferers = c->sir_db != 0;
    config.sir_db = c->sir_db;
    config.cfo_cycles = 0.3 / 256;
    config.clock_ppm = 10;
    if (c->array) {
        bl_geometry_load(&config.geometry, c->array, NULL);
        config.arrivals[0] = (bl_arrivals){1, {10}};
        config.arrivals[1] = (bl_arrivals){2, {-40, 50}};
        config.spread_deg = 5;
    }
    return bl_channel_create(&config, NULL);
}

/* Writes back-to-back frames, as a stretch that repeats. Returns the samples for each antenna. */
static size_t write_input(const bench_case *c, size_t n_values, size_t *n_frames)
{
    static bl_cf32 buffers[BL_MAX_ANTENNAS][MAX_FRAME];
    bl_cf32 *antennas[BL_MAX_ANTENNAS];
    for (int a = 0; a < BL_MAX_ANTENNAS; a++)
        antennas[a] = buffers[a];
    bl_profile profile;
    bl_profile_load(&profile, c->profile, NULL);
    bl_tx *tx = bl_tx_create(&profile, NULL);
    bl_channel *channel = make_channel(c);
    uint32_t *packed =
        calloc((size_t)N_DISTINCT_FRAMES * MAX_FRAME * c->n_antennas, sizeof *packed);
    bench_require(tx && channel && packed, "cannot make the input");

    size_t n_stretch = 0;
    for (int i = 0; i <= N_DISTINCT_FRAMES; i++) {
        uint8_t data[BENCH_PACKET_BYTES];
        bl_test_pattern(i, data, sizeof data);
        const bl_packet packet = {.data = data,
                                  .n_bytes = sizeof data,
                                  .mcs = c->mcs,
                                  .sequence = i,
                                  .last = i == N_DISTINCT_FRAMES - 1};
        size_t n = 32; /* after the last frame, what the channel still holds */
        const bl_cf32 *frame = i < N_DISTINCT_FRAMES ? bl_tx_frame(tx, &packet, &n, NULL) : NULL;
        n = bl_channel_run(channel, c->idle ? NULL : frame, n, antennas);
        for (int a = 0; a < c->n_antennas; a++)
            for (size_t k = 0; k < n; k++)
                antennas[a][k] *=
                    c->sir_db ? 0.07f * powf(10, (float)BL_MIN(c->sir_db + 20, 0) / 20) : 0.5f;
        bl_pack_samples(packed + n_stretch * c->n_antennas, (const bl_cf32 *const *)antennas,
                        BL_FORMAT_SC16, c->n_antennas, n);
        n_stretch += n;
    }
    const size_t n_copies = n_values / (n_stretch * BL_MAX(c->n_antennas, 2));
    bench_write_input(packed, n_stretch * c->n_antennas, n_copies);
    free(packed);
    bl_channel_destroy(channel);
    bl_tx_destroy(tx);
    *n_frames = c->idle ? 0 : n_copies * N_DISTINCT_FRAMES;
    return n_copies * n_stretch;
}

static bench_timing spawn(const char *const *arguments, const posix_spawn_file_actions_t *actions)
{
    const double start_s = bl_now_s();
    pid_t child = 0;
    struct rusage usage;
    bench_require(posix_spawn(&child, arguments[0], actions, NULL, (char **)arguments, environ) ==
                          0 &&
                      wait4(child, NULL, 0, &usage) == child,
                  "cannot run the program");
    return (bench_timing){(double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
                              1e-6 * (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec),
                          bl_now_s() - start_s, (double)usage.ru_maxrss * 1024e-6};
}

/* A child inherits its parent's peak memory, so a fresh copy of this program starts it. */
bench_timing bench_run(const char *const *arguments)
{
    const char *words[MAX_WORDS] = {"/proc/self/exe", "--time"};
    for (int i = 0; arguments[i] && i + 3 < MAX_WORDS; i++)
        words[i + 2] = arguments[i];
    int ends[2];
    bench_require(pipe2(ends, O_CLOEXEC) == 0, "cannot make a pipe");
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    posix_spawn_file_actions_addchdir_np(&actions, folder);
    spawn(words, &actions);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    bench_timing timing;
    bench_require(read(ends[0], &timing, sizeof timing) == sizeof timing, "cannot run the program");
    close(ends[0]);
    return timing;
}

void bench_remove(const char *name)
{
    char path[PATH_MAX + 64];
    snprintf(path, sizeof path, "%s/%s", folder, name);
    unlink(path);
}

long bench_file_size(const char *name)
{
    char path[sizeof input_path];
    struct stat file;
    snprintf(path, sizeof path, "%s/%s", folder, name);
    return stat(path, &file) == 0 ? file.st_size : -1;
}

static bench_timing run_receiver(const char *program, const bench_case *c, int n_threads,
                                 size_t n_frames)
{
    char channels[16], threads[16];
    snprintf(channels, sizeof channels, "%d", c->n_antennas);
    snprintf(threads, sizeof threads, "%d", n_threads);
    unlink(output_path);
    const bench_timing timing = bench_run(
        (const char *[]){program, "rx", "input.sc16", "--profile", c->profile, "--channels",
                         channels, "--threads", threads, "--out", "payload",
                         c->array ? "--array" : NULL, c->array, "--combiner", "gsc", NULL});
    bench_require(bench_file_size("payload") == (long)(n_frames * BENCH_PACKET_BYTES),
                  "the receiver lost frames");
    return timing;
}

static int ascending(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

void bench_sort(double *values, int count)
{
    qsort(values, count, sizeof *values, ascending);
}

double bench_median(double values[BENCH_ROUNDS])
{
    bench_sort(values, BENCH_ROUNDS);
    return values[BENCH_ROUNDS / 2];
}

static void measure(const char *program, const bench_case *c)
{
    size_t n_frames = 0;
    const double n_samples = (double)write_input(c, TOTAL_VALUES, &n_frames);
    double baseline[BENCH_ROUNDS], speed[2][BENCH_ROUNDS], ratio[2][BENCH_ROUNDS],
        gain[BENCH_ROUNDS];
    for (int round = 0; round < BENCH_ROUNDS; round++) {
        bench_timing timings[2];
        baseline[round] = baseline_samples_per_cpu_s();
        for (int i = 0; i < 2; i++) {
            timings[i] = run_receiver(program, c, i + 1, n_frames);
            speed[i][round] = n_samples / timings[i].cpu_s;
            ratio[i][round] = speed[i][round] / baseline[round];
        }
        gain[round] = timings[0].wall_s / timings[1].wall_s;
    }
    printf("%-34s %8.1f %8.1f %6.1fx %8.1f %6.1fx %9.2fx\n", c->name, bench_median(baseline) / 1e6,
           bench_median(speed[0]) / 1e6, bench_median(ratio[0]), bench_median(speed[1]) / 1e6,
           bench_median(ratio[1]), bench_median(gain));
    fflush(stdout);
    if ((c->n_antennas == 4 || c->n_antennas == 16) && !c->sir_db && c->mcs == BL_MCS_QPSK_1_2)
        bench_scaling(input_path, c->n_antennas, n_samples);
    if (!c->array)
        bench_measure_stages(&stages[c - cases], input_path, c->profile, c->n_antennas);
}

static void print_stages(void)
{
    bool any = false;
    for (int i = 0; i < BL_COUNT(cases); i++) {
        if (!*stages[i].text)
            continue;
        if (!any)
            bench_print_stage_names();
        any = true;
        printf("%-34s%s\n", cases[i].name, stages[i].text);
    }
    if (any)
        printf("\n");
}

static void measure_length(const char *program, const bench_case *c)
{
    double n_samples[2], cpu_s[2][BENCH_ROUNDS], memory_mb[2] = {0};
    for (int i = 0; i < 2; i++) {
        size_t n_frames = 0;
        n_samples[i] = (double)write_input(c, (size_t)TOTAL_VALUES * (i ? 10 : 1), &n_frames);
        for (int round = 0; round < BENCH_ROUNDS; round++) {
            const bench_timing timing = run_receiver(program, c, 1, n_frames);
            cpu_s[i][round] = timing.cpu_s;
            memory_mb[i] = BL_MAX(memory_mb[i], timing.memory_mb);
        }
    }
    printf("%-34s %.1fx the samples take %.1fx the time, and %.0f MB against %.0f\n", length_name,
           n_samples[1] / n_samples[0], bench_median(cpu_s[1]) / bench_median(cpu_s[0]),
           memory_mb[1], memory_mb[0]);
}

int main(int argc, char **argv)
{
    if (argc > 2 && !strcmp(argv[1], "--time")) {
        const bench_timing timing = spawn((const char *const *)argv + 2, NULL);
        return fwrite(&timing, sizeof timing, 1, stdout) != 1;
    }
    bench_require(argc == 2 || argc == 3, "usage: bench PROGRAM [CASE]");
    static char program[PATH_MAX];
    bench_require(realpath(argv[1], program) != NULL, "cannot find the program");
    const char *temporary = getenv("TMPDIR");
    snprintf(folder, sizeof folder, "%s/beamloop-bench-XXXXXX", temporary ? temporary : P_tmpdir);
    bench_require(mkdtemp(folder) != NULL, "cannot make a temporary folder");
    snprintf(input_path, sizeof input_path, "%s/input.sc16", folder);
    snprintf(output_path, sizeof output_path, "%s/payload", folder);
    atexit(clean_up);
    baseline_prepare();
    printf("Million samples per CPU-second and antenna; %s kernels; medians of %d runs.\n\n"
           "%-34s %8s %16s %16s %10s\n",
           bl_simd_level(NULL), BENCH_ROUNDS, "", "baseline", "--threads 1", "--threads 2",
           "wall gain");
    for (int i = 0; i < BL_COUNT(cases); i++)
        if (argc == 2 || strstr(cases[i].name, argv[2]))
            measure(program, &cases[i]);
    if (argc == 2 || strstr(BENCH_WIFI_N_NAME, argv[2]))
        bench_wifi_n(program);
    print_stages();
    if (argc == 2 || strstr(BENCH_LIMIT_NAME, argv[2]))
        bench_limit();
    if (argc == 2 || strstr(BENCH_CODES_NAME, argv[2]))
        bench_codes();
    if (argc == 2 || strstr(length_name, argv[2]))
        measure_length(program, cases);
    if (argc == 2 || strstr(BENCH_LATENCY_NAME, argv[2]))
        bench_latency();
    if (argc == 2 || strstr(BENCH_CELL_NAME, argv[2]))
        bench_cell(program);
    if (argc == 2 || strstr(BENCH_LINK_NAME, argv[2]))
        bench_link(program);
    bench_cdma(program, argc == 2 ? "" : argv[2]);
    bench_transmit(program, argc == 2 ? "" : argv[2]);
    return 0;
}
