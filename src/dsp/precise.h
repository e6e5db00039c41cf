/* Small Hermitian systems in double precision, for normal equations that span 60 dB and more.
 * Matrices are stored by rows. */
#ifndef BEAMLOOP_DSP_PRECISE_H
#define BEAMLOOP_DSP_PRECISE_H

#include <beamloop/types.h>
#include <complex.h>
#include <stdbool.h>

/* r = L L^H in place, from r's lower triangle. A pivot below min_pivot is raised to it. */
void bl_precise_factor(bl_cf64 *r, int n, double min_pivot);

/* x = L^-1 x and x = L^-H x, with the first n rows and columns of a factor that has `stride`. */
void bl_precise_forward(const bl_cf64 *l, int stride, bl_cf64 *x, int n);
void bl_precise_backward(const bl_cf64 *l, int stride, bl_cf64 *x, int n);

/* Of any matrix, which it spoils. Returns false if that is singular. */
bool bl_precise_invert(bl_cf64 *inverse, bl_cf64 *matrix, int n);

#endif
