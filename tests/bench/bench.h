#ifndef BEAMLOOP_BENCH_H
#define BEAMLOOP_BENCH_H

#include <beamloop/beamloop.h>

enum { BENCH_PACKET_BYTES = 1500 };

/* Ends the program if `ok` is false. */
void bench_require(bool ok, const char *what);

/* liquid-dsp's ofdmflexframesync on its own frames: FFT 256, prefix 32, QPSK, no code. */
void baseline_prepare(void);
double baseline_samples_per_cpu_s(void);

#endif
