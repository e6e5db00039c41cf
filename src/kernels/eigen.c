/* Hermitian eigendecomposition through LAPACK; see eigen.h. */
#include "kernels/eigen.h"

#include "core/numeric.h"
#include "kernels/blas.h"

bool bl_eigenvalues(double *values, const float *matrix, int m, int n)
{
    double _Complex lower[BL_MAX_ANTENNAS * BL_MAX_ANTENNAS] = {0};
    for (int i = 0; i < m; i++) {
        for (int j = 0; j <= i; j++) {
            const float re = matrix[(i * m + j) * n], im = i == j ? 0 : matrix[(j * m + i) * n];
            if (!isfinite(re) || !isfinite(im))
                return false;
            lower[j * m + i] = CMPLXF(re, im);
        }
    }
    return LAPACKE_zheev(LAPACK_COL_MAJOR, 'N', 'L', m, lower, m, values) == 0;
}

bool bl_eigenvectors(double *values, double _Complex *matrix, int m)
{
    for (int i = 0; i < m * m; i++)
        if (!isfinite(cabs(matrix[i])))
            return false;
    return LAPACKE_zheev(LAPACK_COL_MAJOR, 'V', 'L', m, matrix, m, values) == 0;
}
