#ifndef BEAMLOOP_BENCH_H
#define BEAMLOOP_BENCH_H

#include <beamloop/beamloop.h>

enum { BENCH_PACKET_BYTES = 1500, BENCH_ROUNDS = 5 };

#define BENCH_CELL_NAME "base, 32 users, 8 antennas"
#define BENCH_WIFI_N_NAME "wifi, 2 antennas, 802.11n MCS 15"
#define BENCH_LINK_NAME "link, 2 x 2 at 10 MS/s, one end"
#define BENCH_LIMIT_NAME "limit"
#define BENCH_CODES_NAME "ldpc"
#define BENCH_LATENCY_NAME "latency, 4 antennas at 20 MS/s"

typedef struct {
    double cpu_s, wall_s, memory_mb;
} bench_timing;

/* Runs a program to its end in the temporary folder. The list ends with NULL. */
bench_timing bench_run(const char *const *arguments);

/* Of a file in that folder, or -1. */
long bench_file_size(const char *name);

void bench_remove(const char *name);

void bench_sort(double *values, int count);
double bench_median(double values[BENCH_ROUNDS]);

typedef struct {
    char text[100]; /* a column for each stage */
} bench_stages;

/* Receives an sc16 file through the library. */
void bench_measure_stages(bench_stages *out, const char *path, const char *profile, int n_antennas);
void bench_print_stage_names(void);

void bench_cell(const char *program);
void bench_link(const char *program);
void bench_wifi_n(const char *program);
void bench_scaling(const char *path, int n_antennas, double n_samples);
void bench_limit(void);
void bench_codes(void);
void bench_latency(void);

/* Ends the program if `ok` is false. */
void bench_require(bool ok, const char *what);

/* liquid-dsp's ofdmflexframesync on its own frames: FFT 256, prefix 32, QPSK, no code. */
void baseline_prepare(void);
double baseline_samples_per_cpu_s(void);

/* Writes input.sc16, from complex values of 16 bits a part. */
void bench_write_input(const uint32_t *packed, size_t n_values, size_t n_copies);

/* The cases whose names hold `filter`. */
void bench_cdma(const char *program, const char *filter);
void bench_transmit(const char *program, const char *filter);

#endif
