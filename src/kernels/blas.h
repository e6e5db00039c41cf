/*
 * BLAS and LAPACK, on one thread. Include this header in place of theirs.
 *
 * Our matrices are small and our own threads fill the cores, so OpenBLAS's threads only add
 * latency, and its rounding would depend on their number. docs/architecture.md has the effect on a
 * host program.
 */
#ifndef BEAMLOOP_KERNELS_BLAS_H
#define BEAMLOOP_KERNELS_BLAS_H

#include <cblas.h>
#include <lapacke.h>

/* Runs by itself when the library is loaded, before any entry point can reach BLAS. */
void bl_blas_limit_threads(void);

/* A static link takes only the objects that are named, so every user of BLAS names that one. */
static void (*const bl_blas_link_anchor)(void) __attribute__((used)) = bl_blas_limit_threads;

#endif
