/*
 * A response H on the subcarriers k becomes taps g at the delays d by regularised least squares:
 *
 *   g = (F^H F + lambda n I)^-1 F^H H,    F_kd = exp(-2 pi j k d / 64)
 *
 * The delays start below 0, because a measurement's common delay has been taken out.
 */
#include "sweep/measured.h"

#include "core/error.h"
#include "core/numeric.h"
#include "dsp/precise.h"
#include "radio/file/npy_header.h"

#include <unistd.h>

enum { N_FFT = 64, FIRST_DELAY = -4, N_TAPS = 13 };
/* Fewer subcarriers would leave the edges of the ofdm band to guesswork. */
enum { MIN_SUBCARRIERS = 48, MAX_SUBCARRIERS = N_FFT - 2, MAX_VALUES = 1 << 22 };
enum { SNAPSHOT, SUBCARRIER, RECEIVE, TRANSMIT, N_AXES };

/* Empirical: it holds down the gain in the guard bands, where nothing was measured. */
static const double lambda = 1e-3;

static double _Complex steering(int index, int n_subcarriers, int tap)
{
    const int k = index - n_subcarriers / 2 + (index >= n_subcarriers / 2);
    return cexp(-2 * BL_PI * I * k * (FIRST_DELAY + tap) / N_FFT);
}

static void make_fit(bl_measured *m)
{
    const int n = m->n_subcarriers;
    bl_cf64 normal[N_TAPS * N_TAPS];
    for (int i = 0; i < N_TAPS * N_TAPS; i++) {
        normal[i] = i / N_TAPS == i % N_TAPS ? lambda * n : 0;
        for (int k = 0; k < n; k++)
            normal[i] += conj(steering(k, n, i / N_TAPS)) * steering(k, n, i % N_TAPS);
    }
    bl_precise_factor(normal, N_TAPS, lambda);
    for (int k = 0; k < n; k++) {
        bl_cf64 *column = m->fit + k * N_TAPS;
        for (int tap = 0; tap < N_TAPS; tap++)
            column[tap] = conj(steering(k, n, tap));
        bl_precise_forward(normal, N_TAPS, column, N_TAPS);
        bl_precise_backward(normal, N_TAPS, column, N_TAPS);
    }
}

static bool check_shape(const bl_measured *m, const bl_npy_header *h, const char *path,
                        size_t *n_values, bl_error *error)
{
    const uint64_t *shape = h->shape;
    if (h->n_axes != N_AXES)
        return bl_fail_as(
            FORMAT, error,
            "%s has %d dimension(s), and needs [snapshot, subcarrier, receive, transmit]", path,
            h->n_axes);
    *n_values = 1;
    for (int axis = 0; axis < N_AXES; axis++) {
        if (!shape[axis] || shape[axis] > MAX_VALUES / *n_values)
            return bl_fail_as(FORMAT, error, "%s must hold 1 to %d values", path, MAX_VALUES);
        *n_values *= shape[axis];
    }
    if (shape[SUBCARRIER] % 2 || shape[SUBCARRIER] < MIN_SUBCARRIERS ||
        shape[SUBCARRIER] > MAX_SUBCARRIERS)
        return bl_fail_as(FORMAT, error,
                          "%s has %ju subcarriers, and needs an even number from %d to %d", path,
                          (uintmax_t)shape[SUBCARRIER], MIN_SUBCARRIERS, MAX_SUBCARRIERS);
    return (shape[RECEIVE] >= (uint64_t)m->n_antennas &&
            shape[TRANSMIT] >= (uint64_t)m->n_inputs) ||
           bl_fail(error,
                   "%s has %ju receiving and %ju transmitting antennas, too few for antennas = %d "
                   "and streams = %d",
                   path, (uintmax_t)shape[RECEIVE], (uintmax_t)shape[TRANSMIT], m->n_antennas,
                   m->n_inputs);
}

static bool read_values(bl_measured *m, bl_arena *arena, const bl_span *file, bl_error *error)
{
    enum { CHUNK = 512 };
    bl_npy_header h;
    size_t n_values = 0;
    if (!file->regular)
        return bl_fail_as(IO, error, "%s is not a regular file", file->name);
    if (!bl_npy_read_header(&h, file, N_AXES, error) ||
        !check_shape(m, &h, file->name, &n_values, error))
        return false;
    m->n_snapshots = (int)h.shape[SNAPSHOT];
    m->n_subcarriers = (int)h.shape[SUBCARRIER];
    for (size_t i = 0, stride = 1; i < N_AXES; i++) {
        const size_t axis = h.fortran_order ? i : N_AXES - 1 - i;
        m->strides[axis] = stride;
        stride *= h.shape[axis];
    }
    m->values = BL_NEW(arena, bl_cf32, n_values);
    if (!bl_arena_check(arena, error))
        return false;
    const size_t value_bytes = 2 * (size_t)h.encoding.n_bytes;
    for (size_t at = 0; at < n_values; at += CHUNK) {
        double bytes[2 * CHUNK];
        const size_t n = BL_MIN(n_values - at, CHUNK);
        if (!bl_span_read(file, h.data_at + at * value_bytes, bytes, n * value_bytes, error))
            return false;
        bl_decode_samples(&(bl_cf32 *){m->values + at}, bytes, h.encoding, 1, n);
    }
    for (size_t i = 0; i < n_values; i++)
        if (!isfinite(bl_power(m->values[i])))
            return bl_fail_as(FORMAT, error, "%s holds NaN, infinite or huge values", file->name);
    return true;
}

bool bl_measured_load(bl_measured *m, bl_arena *arena, const char *path, int n_antennas,
                      int n_inputs, bl_error *error)
{
    *m = (bl_measured){.n_antennas = n_antennas,
                       .n_inputs = n_inputs,
                       .fit = BL_NEW(arena, double _Complex, N_TAPS *MAX_SUBCARRIERS),
                       .taps = BL_NEW(arena, bl_cf32, n_inputs * n_antennas * N_TAPS)};
    bl_span file;
    const bool ok = bl_span_open(&file, path, error) && read_values(m, arena, &file, error);
    if (file.fd >= 0)
        close(file.fd);
    if (ok)
        make_fit(m);
    return ok;
}

bl_channel_sender bl_measured_draw(bl_measured *m, bl_random *random)
{
    const int n = m->n_subcarriers, n_pairs = m->n_inputs * m->n_antennas;
    const size_t *strides = m->strides;
    const bl_cf32 *snapshot =
        m->values + bl_random_bits(random) % m->n_snapshots * strides[SNAPSHOT];
    double power = 0;
    for (int pair = 0; pair < n_pairs; pair++) {
        const bl_cf32 *response = snapshot + pair % m->n_antennas * strides[RECEIVE] +
                                  pair / m->n_antennas * strides[TRANSMIT];
        for (int k = 0; k < n; k++)
            power += pow(cabs(response[k * strides[SUBCARRIER]]), 2) / (n * n_pairs);
        for (int tap = 0; tap < N_TAPS; tap++) {
            double _Complex sum = 0;
            for (int k = 0; k < n; k++)
                sum += m->fit[k * N_TAPS + tap] * response[k * strides[SUBCARRIER]];
            m->taps[pair * N_TAPS + tap] = (bl_cf32)sum;
        }
    }
    for (int i = 0; power > 0 && i < n_pairs * N_TAPS; i++)
        m->taps[i] = (bl_cf32)(m->taps[i] / sqrt(power));
    return (bl_channel_sender){.n_inputs = m->n_inputs, .taps = m->taps, .n_taps = N_TAPS};
}
