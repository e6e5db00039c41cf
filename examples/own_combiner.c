/*
 * A combiner of one's own inside the real receiver: zero forcing on the strongest interferer.
 * usage: own_combiner RECORDING
 */
#include <beamloop/beamloop.h>

#include <complex.h>
#include <math.h>
#include <stdio.h>

enum { N_ITERATIONS = 20 };

/* The unit eigenvector of r with the largest eigenvalue, by power iteration. */
static void strongest_direction(const bl_cf64 *r, int m, bl_cf64 *u)
{
    for (int a = 0; a < m; a++)
        u[a] = r[a * m];
    for (int i = 0; i < N_ITERATIONS; i++) {
        bl_cf64 next[BL_MAX_ANTENNAS] = {0};
        double power = 0;
        for (int a = 0; a < m; a++) {
            for (int b = 0; b < m; b++)
                next[a] += r[a * m + b] * u[b];
            power += creal(next[a] * conj(next[a]));
        }
        for (int a = 0; a < m; a++)
            u[a] = next[a] / sqrt(power);
    }
}

/* w = h - u (u^H h): the channel, less its part along the interferer. */
static bool null_strongest(void *context, int n_bins, int m, const bl_cf64 *h, const bl_cf64 *r,
                           bl_cf64 *w)
{
    (void)context;
    for (int k = 0; k < n_bins; k++, h += m, r += m * m, w += m) {
        bl_cf64 u[BL_MAX_ANTENNAS], along = 0;
        strongest_direction(r, m, u);
        for (int a = 0; a < m; a++)
            along += conj(u[a]) * h[a];
        for (int a = 0; a < m; a++)
            w[a] = h[a] - u[a] * along;
    }
    return true;
}

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: own_combiner RECORDING\n");
        return 2;
    }
    char radio[4096];
    snprintf(radio, sizeof radio, "file:%s", argv[1]);

    bl_error error;
    bl_options *options = bl_options_create();
    bl_options_set_combiner(options, null_strongest, NULL);
    bl_rx *rx =
        bl_options_set(options, "radio", radio, &error) ? bl_rx_open(options, &error) : NULL;
    double n_ok = 0, n_bad = 0;
    const bool ok = rx && bl_rx_run(rx, NULL, NULL, &error) &&
                    bl_rx_counter(rx, "frames_ok", &n_ok) &&
                    bl_rx_counter(rx, "frames_bad", &n_bad);
    if (ok)
        printf("%.0f good frames, %.0f bad\n", n_ok, n_bad);
    else
        fprintf(stderr, "%s\n", error.message);
    bl_rx_destroy(rx);
    bl_options_destroy(options);
    return ok ? 0 : 2;
}
