/*
 * Finds the users for PIC from their codes alone. The residual E is despread at every delay d,
 * which gives a power delay profile over symbols i, subcarriers and antennas:
 *
 *   P(d) = sum |sum_t conj(c[t]) E[i N + d + t]|^2
 *
 * Paths are where P passes a CFAR threshold: a multiple of its noise floor, the mean without the
 * peaks. Their gains are the principal eigenvector of the despread outputs, so no known symbol is
 * needed. pic.h has the sources of the cancellation that follows.
 */
#include "multiuser/pic.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

#include <string.h>

/*
 * CFAR thresholds, against the noise floor. Short codes leave that uneven by about a tenth. So a
 * user needs a path some three times that above it, and its further taps half as much. Empirical:
 * lower finds weaker users, and more that are not there.
 */
static const float path_threshold = 1.35f, tap_threshold = 1.15f;

/* Rounds of the noise floor: the plain mean, then twice without what passes the threshold. */
enum { N_FLOOR_ROUNDS = 3 };

/*
 * Steps of the power iteration. Empirical: few do, since it starts from the strongest symbol and
 * bl_pic_refit improves on it.
 */
enum { N_POWER_STEPS = 4 };

/*
 * Taking the noise floor off a user's power leaves at least this share. Empirical: it gives the
 * first decisions a signature to work with.
 */
static const float min_signal_share = 0.1f;

/*
 * A user moves to a new delay if the residual holds this much of its rebuilt energy there.
 * Empirical: lower would drop good estimates for an echo.
 */
static const float misplaced_ratio = 0.5f;

/* CFO hypotheses, in symbol rates. Halfway between two, a symbol loses sinc(0.375) = 2 dB. */
static const double cfo_step = 0.75;

/* Substreams a symbol rate apart that all send the same cancel at half a symbol rate of CFO. */
static const double chirp_cfo_step = 0.55;

/* bl_pic_refit takes up a CFO below this, in symbol rates. It loses 0.3 dB until then. */
static const double small_cfo = 0.15;

/* Symbols that show a user's CFO. Empirical: they need only bring it within the above. */
enum { CFO_SYMBOLS = 6 };

void bl_pic_make_templates(bl_pic *c, const bl_pic_user *user, bl_cf32 *templates)
{
    const bl_spreading *s = c->spreading;
    memset(c->time, 0, c->n_fft * sizeof *c->time);
    for (int q = 0; q < s->n_streams * s->n_copies; q++) {
        bl_chip_sequence(s, user->code, q, 0, c->time);
        bl_fft_run(c->forward, c->time, c->product);
        c->kernels->split((float *)(templates + q * c->n_fft), c->product, c->n_fft);
    }
}

static bl_cf32 *output_of(const bl_pic *c, int subcarrier, int antenna)
{
    return c->outputs + (subcarrier * c->n_antennas + antenna) * c->n_fft;
}

/* Correlates at every delay, and leaves the mean power of each in the profile. */
static void despread(bl_pic *c, int user_index, double cfo, int n_symbols)
{
    const bl_spreading *s = c->spreading;
    const int n_sequences = s->n_streams * s->n_copies, n = c->n_fft, n_chips = s->n_chips;
    bl_cf32 *templates = c->templates + user_index * n_sequences * n;
    const int shift = bl_wrap((int)lround(cfo * n / n_chips), n);
    if (shift) {
        const float *from = (const float *)templates;
        templates = c->templates + c->n_users * n_sequences * n;
        for (float *to = (float *)templates; to < (float *)(templates + n_sequences * n);
             to += n, from += n) {
            memcpy(to + shift, from, (n - shift) * sizeof *to);
            memcpy(to, from + n - shift, shift * sizeof *to);
        }
    }
    memset(c->profile, 0, n * sizeof *c->profile);
    for (int q = 0; q < n_sequences; q++) {
        for (int a = 0; a < c->n_antennas; a++) {
            const bl_cf32 *spectrum = c->spectra + (a * s->n_bands + bl_band_of(s, q)) * n;
            c->kernels->join_product(c->product, (const float *)spectrum,
                                     (const float *)(templates + q * n), n, n);
            bl_fft_run(c->inverse, c->product, output_of(c, q, a));
            c->kernels->add_sample_power(c->profile, output_of(c, q, a), n);
        }
    }
    for (int i = 1; i < n_symbols; i++)
        for (int d = 0; d < n_chips; d++)
            c->profile[d] += c->profile[i * n_chips + d];
}

/* The mean of the profile without its peaks. */
static float noise_floor_of(const bl_pic *c)
{
    float noise_floor = INFINITY;
    for (int round = 0; round < N_FLOOR_ROUNDS; round++) {
        float sum = 0, count = 1e-6f;
        for (int d = 0; d < c->spreading->n_chips; d++) {
            sum += c->profile[d] <= path_threshold * noise_floor ? c->profile[d] : 0;
            count += (float)(c->profile[d] <= path_threshold * noise_floor);
        }
        noise_floor = sum / count;
    }
    return noise_floor;
}

/* The first tap of the window that centres the user's paths, or -1 if it has none. */
static int find_delay(const bl_pic *c, float noise_floor)
{
    const int n_chips = c->spreading->n_chips;
    int best = -1;
    float most = 0;
    for (int first = 0; first < n_chips; first++) {
        float sum = 0;
        for (int l = 0; l < c->n_taps; l++) {
            const float power = c->profile[(first + l) % n_chips];
            sum += power > path_threshold * noise_floor
                       ? (power - noise_floor) * (float)((l + 1) * (c->n_taps - l))
                       : 0;
        }
        best = sum > most ? first : best;
        most = BL_MAX(sum, most);
    }
    return best;
}

/* One symbol's outputs at the taps that stand out, as [copy][antenna][tap]. */
static void gather(const bl_pic *c, int stream, int at, const float *stands_out, bl_cf32 *out)
{
    const bl_spreading *s = c->spreading;
    for (int v = 0; v < s->n_copies; v++) {
        for (int a = 0; a < c->n_antennas; a++) {
            const bl_cf32 *outputs = output_of(c, bl_subcarrier_of(s, stream, v), a) + at;
            for (int l = 0; l < c->n_taps; l++)
                *out++ = outputs[l] * stands_out[l];
        }
    }
}

/* The taps are the principal direction of those outputs, found by power iteration. */
static void estimate_signature(bl_pic *c, bl_pic_user *user, int stream, int n_symbols,
                               float noise_floor)
{
    const bl_spreading *s = c->spreading;
    const int n = s->n_copies * c->n_antennas * c->n_taps;
    bl_cf32 *taps = c->taps, *next = c->taps + n, *snapshots = c->snapshots;
    float strongest = 0, power = 0, stands_out[BL_MAX_CHIPS];
    for (int l = 0; l < c->n_taps; l++)
        stands_out[l] =
            (float)(c->profile[(user->delay + l) % s->n_chips] > tap_threshold * noise_floor);
    for (int i = 0; i < n_symbols; i++) {
        gather(c, stream, i * s->n_chips + user->delay, stands_out, snapshots + i * n);
        const float energy = bl_energy(snapshots + i * n, n);
        if (energy >= strongest) {
            strongest = energy;
            memcpy(next, snapshots + i * n, n * sizeof *next);
        }
    }
    for (int step = 0; step <= N_POWER_STEPS; step++) {
        power = sqrtf(bl_energy(next, n));
        for (int i = 0; i < n; i++) {
            taps[i] = next[i] / (power + 1e-20f);
            next[i] = 0;
        }
        if (step == N_POWER_STEPS)
            break;
        c->kernels->inner_each(c->weights, snapshots, n, taps, n_symbols, n);
        c->kernels->add_mix(next, snapshots, n, c->weights, n_symbols, n);
    }
    const float others = noise_floor / (float)(s->n_streams * s->n_copies * c->n_antennas);
    const float gain = sqrtf(fmaxf(power - others, min_signal_share * power) / (float)n_symbols) /
                       (float)s->n_chips;
    bl_cf32 *signature = user->signatures + stream * c->n_window, sequence[BL_MAX_CHIPS];
    for (int v = 0; v < s->n_copies; v++) {
        const int q = bl_subcarrier_of(s, stream, v);
        bl_chip_sequence(s, user->code, q, user->cfo, sequence);
        memset(c->step, 0, c->n_taps * c->n_branches * sizeof *c->step);
        for (int a = 0; a < c->n_antennas; a++)
            for (int l = 0; l < c->n_taps; l++)
                c->step[l * c->n_branches + a * s->n_bands + bl_band_of(s, q)] = gain * *taps++;
        bl_pic_spread(c, sequence, c->step, signature);
    }
}

/* A weak user may first be placed on a stronger one's side lobe. Its true paths then show later. */
static bool is_misplaced(const bl_pic *c, const bl_pic_user *user, int delay, float noise_floor,
                         int n_symbols)
{
    const bl_spreading *s = c->spreading;
    const int apart = bl_wrap(delay - user->delay, s->n_chips);
    float excess = 0;
    for (int l = 0; l < c->n_taps; l++)
        excess += fmaxf(c->profile[(delay + l) % s->n_chips] - noise_floor, 0);
    return BL_MIN(apart, s->n_chips - apart) > 1 &&
           excess / (float)(n_symbols * s->n_chips) >
               misplaced_ratio * bl_energy(user->signatures, s->n_streams * c->n_window);
}

/* What a user's profile shows at one CFO. */
typedef struct {
    double cfo;
    float noise_floor, peak;
    int strongest;
} sighting;

/* Leaves the profile and the outputs for that CFO. */
static sighting look(bl_pic *c, int user_index, double cfo, int n_symbols)
{
    despread(c, user_index, cfo, n_symbols);
    sighting seen = {.cfo = cfo, .noise_floor = noise_floor_of(c)};
    for (int d = 0; d < c->spreading->n_chips; d++)
        seen.strongest = c->profile[d] > c->profile[seen.strongest] ? d : seen.strongest;
    seen.peak = c->profile[seen.strongest];
    return seen;
}

static bool is_user(const sighting *seen)
{
    return seen->peak > path_threshold * seen->noise_floor;
}

/* Without its code, a symbol on the strongest path is a tone at the CFO. */
static double estimate_cfo(bl_pic *c, const bl_pic_user *user, const bl_cf32 *path, int n_symbols)
{
    const bl_spreading *s = c->spreading;
    bl_periodogram_clear(&c->periodogram);
    for (int q = 0; q < s->n_streams * s->n_copies; q++) {
        bl_cf32 sequence[BL_MAX_CHIPS];
        bl_chip_sequence(s, user->code, q, 0, sequence);
        for (int i = BL_MAX(n_symbols - CFO_SYMBOLS, 0); i < n_symbols; i++)
            for (int a = 0; a < c->n_antennas; a++)
                bl_periodogram_add(&c->periodogram,
                                   path + i * s->n_chips * c->n_branches + a * s->n_bands +
                                       bl_band_of(s, q),
                                   c->n_branches, sequence, s->n_chips);
    }
    return s->n_chips * bl_periodogram_peak(&c->periodogram, c->cfo_centre / s->n_chips,
                                            c->cfo_range / s->n_chips, NULL);
}

/* Leaves the profile and the outputs for the CFO at which the user shows best. */
static sighting look_around(bl_pic *c, int user_index, int first, int n_symbols, bool wide)
{
    const bl_pic_user *user = &c->users[user_index];
    const bool is_known = user->has_cfo || user->present;
    sighting best = look(c, user_index, is_known && fabs(user->cfo) > small_cfo ? user->cfo : 0,
                         n_symbols),
             last = best;
    if (is_known || !(c->cfo_range > 0))
        return best;
    /* What was seen may be a side lobe. */
    const double step = c->spreading->spacing == 1 ? chirp_cfo_step : cfo_step;
    const int reach = wide || is_user(&best) ? (int)(c->cfo_range / step + 0.4) : -1;
    for (int i = -reach; i <= reach; i++) {
        if (fabs(c->cfo_centre + i * step) < step / 4)
            continue;
        last = look(c, user_index, c->cfo_centre + i * step, n_symbols);
        best = last.peak > best.peak ? last : best;
    }
    if (!is_user(&best))
        return last;
    const double cfo = estimate_cfo(
        c, user, c->residual + (first * c->spreading->n_chips + best.strongest) * c->n_branches,
        n_symbols);
    const double tried[2] = {cfo, cfo + (cfo > c->cfo_centre ? -1 : 1)};
    const int n_tried = fabs(cfo - best.cfo) < small_cfo ? 0 : c->spreading->spacing == 1 ? 2 : 1;
    for (int i = 0; i < n_tried; i++) {
        if (fabs(tried[i] - c->cfo_centre) > c->cfo_range + small_cfo)
            continue;
        last = look(c, user_index, tried[i], n_symbols);
        best = last.peak > best.peak ? last : best;
    }
    return last.cfo == best.cfo ? best : look(c, user_index, best.cfo, n_symbols);
}

static bool is_sought(const bl_pic_user *user, bool again)
{
    return !user->present || (again && user->n_continued <= 1);
}

int bl_pic_search(bl_pic *c, int near, int wanted, bool again, bool wide)
{
    const bl_spreading *s = c->spreading;
    const int n_fitting = c->n_fft / s->n_chips - 2, n_symbols = BL_MIN(n_fitting, c->n_symbols);
    const int first = BL_CLAMP(near - n_symbols / 2, 0, c->n_symbols - n_symbols);
    const int n_chips = (n_symbols + 2) * s->n_chips;
    int n_absent = 0, n_found = 0;
    for (int k = 0; k < c->n_users; k++)
        n_absent += k != wanted && is_sought(&c->users[k], again);
    for (int b = 0; n_absent && b < c->n_branches; b++) {
        const bl_cf32 *from = c->residual + first * s->n_chips * c->n_branches + b;
        for (int t = 0; t < c->n_fft; t++)
            c->time[t] = t < n_chips ? from[t * c->n_branches] / (float)c->n_fft : 0;
        bl_fft_run(c->forward, c->time, c->product);
        c->kernels->split((float *)(c->spectra + b * c->n_fft), c->product, c->n_fft);
    }
    for (int k = 0; k < c->n_users; k++) {
        bl_pic_user *user = &c->users[k];
        if (k == wanted || !is_sought(user, again))
            continue;
        const sighting seen = look_around(c, k, first, n_symbols, wide);
        const float noise_floor = seen.noise_floor;
        const int delay = find_delay(c, noise_floor);
        if (delay < 0 || (user->present && !is_misplaced(c, user, delay, noise_floor, n_symbols)))
            continue;
        if (user->present)
            bl_pic_restore(c, user);
        bl_pic_add_user(c, k, delay);
        user->cfo = seen.cfo;
        for (int u = 0; u < s->n_streams; u++)
            estimate_signature(c, user, u, n_symbols, noise_floor);
        n_found++;
    }
    return n_found;
}
