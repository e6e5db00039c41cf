/* Finds a CDMA user's chirps, corrects their sync estimates, and despreads them. */
#include "diagnosis/chirps.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "modem/modem.h"
#include "multiuser/block.h"
#include "waveform/cdma/ds/diversity.h"
#include "waveform/cdma/search.h"

#include <stdlib.h>
#include <string.h>

/* A limit of time: eight times as far as the receivers follow a clock. */
static const double max_clock_error = 2000e-6;

/* The paths within so many chips of the strongest count. */
enum { REACH_CHIPS = 2 };

/* A missed carrier is sought on so many symbols of the timing field, so many symbol rates away. */
enum { TIMING_SYMBOLS = 32, MAX_MISSED_RATES = 12 };

/* It must stand above all else at its lag, and gain 3 dB. Noise alone has a share of 1 /
 * BL_SEGMENT.
 */
static const float min_coherent_share = 0.5f, min_missed_gain = 2;

static void init(bl_chirps *c, bl_arena *arena, const bl_cdma_format *f, const bl_rx_config *config)
{
    const int n_chips = bl_profile_resolve(&config->profile).cdma.n_chips, n = 2 * f->frame.window;
    const int n_known = n + TIMING_SYMBOLS;
    *c = (bl_chirps){.format = f,
                     .n_symbols = n,
                     .n_known = n_known,
                     .n_preamble_ids = config->profile.scheme ? BL_N_PREAMBLE_IDS : 1,
                     .n_shape = f->n_symbol + f->n_tail,
                     .reach = REACH_CHIPS * f->n_symbol / n_chips,
                     .max_drift = (int)ceil(max_clock_error * n * f->n_symbol)};
    c->max_lag = 3 * c->reach + 2 * c->max_drift + BL_HALF_SINC + 2;
    c->n_lags = 2 * c->max_lag + 1;
    c->shape = BL_NEW(arena, bl_cf32, c->n_shape + f->n_symbol);
    c->known = BL_NEW(arena, bl_cf32, c->n_preamble_ids * n_known);
    c->shifted_shape = BL_NEW(arena, bl_cf32, c->n_shape);
    c->samples = BL_NEW(arena, bl_cf32, n * f->n_symbol + c->n_shape + c->n_lags);
    for (int i = 0; i <= BL_MAX_CHIRPS; i++)
        c->found[i].despread = BL_NEW(arena, bl_cf32, n * c->n_lags);
    if (arena->failed)
        return;
    const int user = BL_MAX(config->user, 0);
    f->make_shape(f, user, 0, 0, c->shape);
    for (int id = 0; id < c->n_preamble_ids; id++)
        bl_cdma_write_known(&f->frame, bl_cdma_preamble_seed(user, id), 0, n_known,
                            c->known + id * n_known);
}

/* Each branch of a transmit scheme has a chirp of its own. This one stays most once taken off. */
static int strongest_preamble_id(const bl_chirps *c, const bl_cf32 *v)
{
    int best = 0;
    float best_match = 0;
    for (int id = 0; id < c->n_preamble_ids; id++) {
        const bl_cf32 *d = bl_chirps_known(c, id);
        float match = 0;
        for (int i = 1; i < c->n_symbols; i++)
            match += crealf(bl_inner(v + (i - 1) * c->n_lags, v + i * c->n_lags, c->n_lags) *
                            d[i - 1] * conjf(d[i]));
        if (match > best_match) {
            best_match = match;
            best = id;
        }
    }
    return best;
}

/* In the segment that starts at v. */
static int strongest_lag(const bl_chirps *c, const bl_cf32 *v)
{
    const int most = 2 * c->reach + c->max_drift;
    float best = 0;
    int strongest = c->max_lag;
    for (int lag = c->max_lag - most; lag <= c->max_lag + most; lag++) {
        bl_cf32 sum = 0;
        for (int i = 0; i < BL_SEGMENT; i++)
            sum += v[i * c->n_lags + lag];
        if (bl_power(sum) > best) {
            best = bl_power(sum);
            strongest = lag;
        }
    }
    return strongest;
}

/* Fills `samples` from that antenna, without DC and with the carrier at 0. */
static void take_samples(bl_chirps *c, const bl_samples *samples, int antenna, uint64_t first,
                         int n, double cfo_cycles)
{
    const bl_cdma_level level = bl_cdma_measure_level(samples, first, n);
    const bl_cf32 *x = bl_samples_at(samples, antenna, first);
    for (int i = 0; i < n; i++)
        c->samples[i] = (x[i] - level.dc[antenna]) * level.gain;
    bl_shift_frequency(c->samples, -cfo_cycles, n);
}

/* The same for the timing field, from half a symbol before it. Returns its signs. */
static const bl_cf32 *take_timing_field(bl_chirps *c, const bl_samples *samples,
                                        const bl_chirp *found)
{
    const int n_symbol = c->format->n_symbol;
    take_samples(c, samples, found->antenna,
                 found->sync.start + c->n_symbols * n_symbol - n_symbol / 2,
                 TIMING_SYMBOLS * n_symbol + c->n_shape, found->sync.cfo_cycles);
    return bl_chirps_known(c, found->preamble_id) + c->n_symbols;
}

/* The timing field's energy at its best lag, of those where it has min_share of all energy. */
static float match_timing_field(const bl_chirps *c, const bl_cf32 *shape, const bl_cf32 *signs,
                                float min_share, int *late)
{
    const int n_symbol = c->format->n_symbol;
    float best = 0;
    for (int lag = 0; lag < n_symbol; lag++) {
        float coherent = 0, total = 0;
        for (int first = 0; first < TIMING_SYMBOLS; first += BL_SEGMENT) {
            bl_cf32 sum = 0;
            for (int i = first; i < first + BL_SEGMENT; i++) {
                const bl_cf32 v = bl_inner(shape, c->samples + i * n_symbol + lag, c->n_shape);
                sum += v * signs[i];
                total += bl_power(v);
            }
            coherent += bl_power(sum) / BL_SEGMENT;
        }
        if (coherent > min_share * total && coherent > best) {
            best = coherent;
            *late = lag - n_symbol / 2;
        }
    }
    return best;
}

static void despread(bl_chirps *c, const bl_samples *samples, const bl_cdma_sync *sync,
                     bl_chirp *out)
{
    const int n_symbol = c->format->n_symbol, n = c->n_symbols * n_symbol + c->n_shape + c->n_lags;
    const uint64_t first = sync->start - c->max_lag;
    bl_cf32 *v = out->despread;
    *out = (bl_chirp){.sync = *sync, .despread = v};
    for (int a = 1; a < samples->n_antennas; a++)
        if (bl_energy(bl_samples_at(samples, a, first), n) >
            bl_energy(bl_samples_at(samples, out->antenna, first), n))
            out->antenna = a;
    take_samples(c, samples, out->antenna, first, n, sync->cfo_cycles);
    for (int i = 0; i < c->n_symbols; i++)
        for (int lag = 0; lag < c->n_lags; lag++)
            v[i * c->n_lags + lag] =
                bl_inner(c->shape, c->samples + i * n_symbol + lag, c->n_shape);
    out->preamble_id = strongest_preamble_id(c, v);
    for (int i = 0; i < c->n_symbols; i++)
        bl_scale(v + i * c->n_lags, conjf(bl_chirps_known(c, out->preamble_id)[i]), c->n_lags);
    out->centre = strongest_lag(c, v + (c->n_symbols - BL_SEGMENT) * c->n_lags);
    out->power = match_timing_field(c, c->shape, take_timing_field(c, samples, out), 0, &out->late);
}

/*
 * From symbol to symbol, carriers that are whole symbol rates apart look the same, so a search can
 * settle on the wrong one, and with it on a side lobe of the code. Substreams share the chirp and
 * may lie a symbol rate apart, so it takes the timing field to tell.
 */
static void correct_sync(bl_chirps *c, const bl_samples *samples, bl_chirp *found)
{
    const int n_symbol = c->format->n_symbol;
    const bl_cf32 *signs = take_timing_field(c, samples, found);
    float best_match = min_missed_gain * found->power;
    int best_rates = 0, best_late = found->late;
    for (int rates = -MAX_MISSED_RATES, late = 0; rates <= MAX_MISSED_RATES; rates++) {
        memcpy(c->shifted_shape, c->shape, c->n_shape * sizeof *c->shape);
        bl_shift_frequency(c->shifted_shape, (double)rates / n_symbol, c->n_shape);
        const float match =
            match_timing_field(c, c->shifted_shape, signs, min_coherent_share, &late);
        if (match > best_match) {
            best_match = match;
            best_rates = rates;
            best_late = late;
        }
    }
    if (!best_rates && abs(best_late) <= c->reach)
        return;
    const bl_cdma_sync sync = {found->sync.start + (uint64_t)best_late,
                               found->sync.cfo_cycles + (double)best_rates / n_symbol};
    despread(c, samples, &sync, found);
    found->missed_carrier = best_rates != 0;
}

/* A window that only touches a chirp gives a poor sync estimate, so each frame keeps its best. */
static void add_chirp(bl_chirps *c, const bl_samples *samples, const bl_cdma_sync *sync)
{
    const uint64_t n_chirp = (uint64_t)c->n_symbols * c->format->n_symbol;
    bl_chirp *next = &c->found[c->n_chirps];
    despread(c, samples, sync, next);
    if (!c->n_chirps || sync->start > next[-1].sync.start + n_chirp) {
        c->n_chirps++;
    } else if (next->power > next[-1].power) {
        const bl_chirp worse = next[-1];
        next[-1] = *next;
        *next = worse;
    }
}

/* The receiver's own search, but without the header, which such a channel may well destroy. */
static void find_chirps(bl_chirps *c, bl_probe *p, size_t end, size_t skipped)
{
    bl_cdma_search *search = p->finder;
    const uint64_t n_window = (uint64_t)c->format->frame.window * c->format->n_symbol;
    const uint64_t last = end - p->extent.n_ahead;
    for (bl_cdma_search_start(search, p->extent.n_behind + skipped);
         c->n_chirps <= BL_MAX_CHIRPS && search->position < last;
         search->position += n_window, search->n_windows++) {
        bl_cdma_sync sync = {0};
        /* A preamble that the excerpt cuts off would look like a fade. */
        if (search->trigger(search, &p->samples, false) &&
            search->acquire(search, &p->samples, &sync) &&
            sync.start + c->format->n_symbol >= p->extent.n_behind &&
            sync.start + 3 * n_window <= last)
            add_chirp(c, &p->samples, &sync);
    }
    c->n_chirps = BL_MIN(c->n_chirps, BL_MAX_CHIRPS);
}

bool bl_chirps_find(bl_chirps *c, bl_arena *arena, bl_probe *probe, const bl_reading *reading,
                    int n_phases)
{
    const size_t end = bl_probe_load(probe, reading);
    if (!end)
        return false;
    const bl_cdma_format *f = ((const bl_cdma_search *)probe->finder)->format;
    init(c, arena, f, &reading->rx);
    /* In fast fading, whether a chirp is found can depend on where the windows fall. */
    for (int i = 0; !arena->failed && !c->n_chirps && i < n_phases; i++)
        find_chirps(c, probe, end, (size_t)i * f->frame.window / n_phases * f->n_symbol);
    for (int i = 0; i < c->n_chirps; i++)
        correct_sync(c, &probe->samples, &c->found[i]);
    return c->n_chirps > 0;
}
