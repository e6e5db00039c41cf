#include "dsp/precise.h"

#include <math.h>

/* The sum of a conj(b). */
static bl_cf64 dot(const bl_cf64 *a, const bl_cf64 *b, int n)
{
    bl_cf64 sum = 0;
    for (int k = 0; k < n; k++)
        sum += a[k] * conj(b[k]);
    return sum;
}

void bl_precise_factor(bl_cf64 *r, int n, double min_pivot)
{
    for (int j = 0; j < n; j++) {
        bl_cf64 *row = r + j * n;
        const double pivot = sqrt(fmax(creal(row[j] - dot(row, row, j)), min_pivot));
        row[j] = pivot;
        for (int i = j + 1; i < n; i++)
            r[i * n + j] = (r[i * n + j] - dot(r + i * n, row, j)) * (1 / pivot);
    }
}

void bl_precise_forward(const bl_cf64 *l, int stride, bl_cf64 *x, int n)
{
    for (int i = 0; i < n; i++) {
        for (int k = 0; k < i; k++)
            x[i] -= l[i * stride + k] * x[k];
        x[i] /= creal(l[i * stride + i]);
    }
}

void bl_precise_backward(const bl_cf64 *l, int stride, bl_cf64 *x, int n)
{
    for (int i = n - 1; i >= 0; i--) {
        x[i] /= creal(l[i * stride + i]);
        for (int k = 0; k < i; k++)
            x[k] -= conj(l[i * stride + k]) * x[i];
    }
}

static double power(bl_cf64 x)
{
    return creal(x * conj(x));
}

static void add_row(bl_cf64 *matrix, int to, int from, bl_cf64 gain, int n)
{
    for (int k = 0; k < n; k++)
        matrix[to * n + k] += gain * matrix[from * n + k];
}

/* Gauss-Jordan. In place of a swap, the row with the largest pivot is added. */
bool bl_precise_invert(bl_cf64 *inverse, bl_cf64 *matrix, int n)
{
    for (int i = 0; i < n * n; i++)
        inverse[i] = i % (n + 1) == 0;
    for (int j = 0; j < n; j++) {
        int best = j;
        for (int i = j + 1; i < n; i++)
            best = power(matrix[i * n + j]) > 4 * power(matrix[best * n + j]) ? i : best;
        if (best != j) {
            add_row(matrix, j, best, 1, n);
            add_row(inverse, j, best, 1, n);
        }
        if (!isnormal(power(matrix[j * n + j])))
            return false;
        const bl_cf64 reciprocal = conj(matrix[j * n + j]) / power(matrix[j * n + j]);
        for (int k = 0; k < n; k++) {
            matrix[j * n + k] *= reciprocal;
            inverse[j * n + k] *= reciprocal;
        }
        for (int i = 0; i < n; i++) {
            const bl_cf64 gain = i == j ? 0 : -matrix[i * n + j];
            add_row(matrix, i, j, gain, n);
            add_row(inverse, i, j, gain, n);
        }
    }
    return true;
}
