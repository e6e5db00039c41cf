/* ISR for all users at once. joint.h has the idea, and multiuser/pic.h the formulas. */
#include "waveform/cdma/ds/joint.h"

#include "core/numeric.h"
#include "dsp/linalg.h"
#include "multiuser/detectors.h"
#include "multiuser/isr.h"
#include "waveform/cdma/ds/front.h"

#include <string.h>

/* Half a chirp, so that a user has settled by its timing field. */
enum { BLOCK_SYMBOLS = 64 };

/* Rounds of the search, since strong users hide weak ones. */
enum { N_SEARCHES = 3 };

/*
 * The squared mean of |z| is 0.79 of its power for noise, 0.86 for PSK at an SINR of 3 dB, and 1
 * without noise. A user stays while the second half of a block passes this.
 */
static const float min_modulus_ratio = 0.85f;

/* A frame has ended if the last symbols of a block have less power than this. */
static const float silent_power = 0.6f;
enum { N_LAST = 16 };

/* A change 20 dB below the weakest user is not worth a rebuild. */
static const float negligible_ratio = 0.01f;

/* Steps from symbol to symbol match a timing field's this well at 0 dB, and data's by about 0.1. */
static const float min_match = 0.5f;

/* One user in one block. */
typedef struct {
    float delay_samples; /* from a symbol of the grid to the paths' middle */
    float cfo, antenna_sinr;
    int n_continued; /* blocks before this one that it has lasted */
} user_record;

struct bl_ds_joint {
    const bl_ds_format *format;
    bl_ds_front front;
    bl_pic pic;
    bl_periodogram periodogram;
    uint64_t origin; /* of the grid of symbols */
    int n_blocks, n_kept_blocks;
    float gain;
    bool *is_leaving; /* each user whose frame ends in this block */
    bl_cf32 *chips, *work;
    bl_cf32 *signs, *sign_steps; /* of the timing fields: [user][substream][window] */
    bl_cf32 *symbols;            /* [block][user][substream][BLOCK_SYMBOLS], a ring of blocks */
    user_record *records;        /* [block][user], likewise */
};

static bl_cf32 *symbols_of(const bl_ds_joint *x, int block, int user)
{
    return x->symbols + ((size_t)(block % x->n_kept_blocks) * x->pic.n_users + user) *
                            x->format->spreading.n_streams * BLOCK_SYMBOLS;
}

static user_record *record_of(const bl_ds_joint *x, int block, int user)
{
    return x->records + block % x->n_kept_blocks * x->pic.n_users + user;
}

static float mean_power(const bl_pic *c, const bl_pic_user *user, int first, int n)
{
    float sum = 0;
    for (int u = 0; u < c->spreading->n_streams; u++)
        sum += bl_energy(bl_pic_symbols(c, user, u) + first, n);
    return sum / (float)(n * c->spreading->n_streams);
}

/* Before a refit, which would follow a user's next frame onto a side lobe of its code. */
static void drop_the_silent(bl_ds_joint *x)
{
    bl_pic *c = &x->pic;
    for (int k = 0; k < c->n_users; k++) {
        bl_pic_user *user = &c->users[k];
        x->is_leaving[k] =
            user->present && mean_power(c, user, BLOCK_SYMBOLS - N_LAST, N_LAST) < silent_power;
        if (x->is_leaving[k] && mean_power(c, user, -1, 4) < silent_power) {
            bl_pic_restore(c, user);
            user->present = x->is_leaving[k] = false;
        }
    }
}

static void make_pass(bl_pic *c, bool refits, bool only_newcomers)
{
    float weakest = INFINITY;
    for (const bl_pic_user *user = c->users; user < c->users + c->n_users; user++)
        if (user->present)
            weakest = fminf(weakest, bl_energy(user->signatures, c->n_window));
    c->negligible = negligible_ratio * weakest;
    for (bl_pic_user *user = c->users; user < c->users + c->n_users; user++) {
        if (!user->present || (only_newcomers && user->n_continued))
            continue;
        if (refits)
            bl_pic_refit(c, user);
        bl_pic_decide(c, user, -1, BLOCK_SYMBOLS + 1);
    }
}

/* Also writes the paths' middle, in taps. */
static float best_antenna_energy(bl_pic *c, const bl_pic_user *user, float *middle)
{
    const bl_spreading *s = c->spreading;
    const int n = c->n_taps * c->n_branches;
    bl_cf32 matched[BL_MAX_CHIPS];
    bl_chip_sequence(s, user->code, 0, user->cfo, matched);
    for (int t = 0; t < s->n_chips; t++)
        matched[t] = conjf(matched[t]);
    memset(c->taps, 0, n * sizeof *c->taps);
    c->kernels->add_mix(c->taps, user->signatures, c->n_branches, matched, s->n_chips, n);
    float sum = 1e-20f, moment = 0, energies[BL_MAX_ANTENNAS] = {0}, best = 0;
    for (int l = 0; l < c->n_taps; l++) {
        /* Squared again, so that the code's side lobes do not pull it to the window's middle. */
        const float power = bl_energy(c->taps + l * c->n_branches, c->n_branches);
        sum += power * power;
        moment += power * power * (float)l;
    }
    *middle = moment / sum;
    for (int i = 0; i < c->n_window; i += c->n_branches)
        for (int a = 0; a < c->n_antennas; a++)
            for (int band = 0; band < s->n_bands; band++)
                energies[a] += bl_power(user->signatures[i + a * s->n_bands + band]);
    for (int a = 0; a < c->n_antennas; a++)
        best = fmaxf(best, energies[a]);
    return best;
}

static bool carries_data(const bl_cf32 *z, int n_streams)
{
    float sum = 0, power = 0;
    for (int u = 0; u < n_streams; u++) {
        for (int i = BLOCK_SYMBOLS / 2; i < BLOCK_SYMBOLS; i++) {
            sum += sqrtf(bl_power(z[u * BLOCK_SYMBOLS + i]));
            power += bl_power(z[u * BLOCK_SYMBOLS + i]);
        }
    }
    const float count = (float)n_streams * BLOCK_SYMBOLS / 2;
    return power > silent_power * count && sum * sum > min_modulus_ratio * power * count;
}

/* The window follows a drifting clock, as far as a block's margin has room. */
static void follow_paths(bl_pic *c, bl_pic_user *user, float middle)
{
    const float off = middle - (float)(c->n_taps - 1) / 2;
    const int step = off > 0 ? 1 : -1, n_kept = c->n_window - c->n_branches;
    const int n_chips = c->spreading->n_chips;
    if (fabsf(off) < 1)
        return;
    user->delay += step;
    user->present = user->delay >= -n_chips && user->delay + c->n_taps <= 2 * n_chips;
    for (int u = 0; u < c->spreading->n_streams; u++) {
        bl_cf32 *v = user->signatures + u * c->n_window, *later = v + c->n_branches;
        memmove(step > 0 ? v : later, step > 0 ? later : v, n_kept * sizeof *v);
        memset(step > 0 ? v + n_kept : v, 0, c->n_branches * sizeof *v);
    }
}

static void store_user(bl_ds_joint *x, int index, float chip_power)
{
    bl_pic *c = &x->pic;
    const bl_spreading *s = c->spreading;
    bl_pic_user *user = &c->users[index];
    bl_cf32 *z = symbols_of(x, x->n_blocks, index);
    user_record *record = record_of(x, x->n_blocks, index);
    *record = (user_record){0};
    if (!user->present) {
        memset(z, 0, (size_t)s->n_streams * BLOCK_SYMBOLS * sizeof *z);
        return;
    }
    bl_isr_reject(c, user, BL_REJECT_ALL, z, BLOCK_SYMBOLS);
    float middle = 0;
    const float energy = best_antenna_energy(c, user, &middle);
    const float own = bl_energy(user->signatures, s->n_streams * c->n_window) /
                      (float)(s->n_chips * c->n_branches);
    const int delay_chips = user->delay - s->n_fingers / 2;
    *record =
        (user_record){((float)delay_chips + middle) * (float)x->format->n_chip, (float)user->cfo,
                      energy / fmaxf(chip_power - own, negligible_ratio * chip_power + 1e-20f),
                      user->n_continued};
    user->present = !x->is_leaving[index] && carries_data(z, s->n_streams);
    if (user->present)
        follow_paths(c, user, middle);
}

static void run_block(bl_ds_joint *x, const bl_samples *samples)
{
    bl_pic *c = &x->pic;
    const int n_symbol = x->format->cdma.n_symbol, n_chips = c->spreading->n_chips * c->n_branches;
    const bl_cdma_sync early = {
        x->origin + (uint64_t)((x->n_blocks * BLOCK_SYMBOLS - BL_PIC_MARGIN) * n_symbol), 0};
    const bl_cdma_level level =
        bl_cdma_measure_level(samples, early.start, (BLOCK_SYMBOLS + 2 * BL_PIC_MARGIN) * n_symbol);
    const bl_cf32 *chips = x->chips + BL_PIC_MARGIN * n_chips;
    bl_ds_front_extract(&x->front, samples, &early, &level, BLOCK_SYMBOLS + 2 * BL_PIC_MARGIN,
                        x->chips);
    if (x->gain > 0 && level.gain > 0) {
        bl_pic_continue(c, chips, level.gain / x->gain);
    } else {
        bl_pic_forget(c);
        bl_pic_start(c, chips, BLOCK_SYMBOLS);
    }
    x->gain = level.gain;
    make_pass(c, false, false);
    drop_the_silent(x);
    int n_rounds = 0;
    for (; level.gain > 0 && n_rounds < N_SEARCHES &&
           bl_pic_search(c, BLOCK_SYMBOLS, -1, !n_rounds, true);
         n_rounds++)
        make_pass(c, n_rounds > 0, true);
    if (n_rounds)
        make_pass(c, true, true);
    make_pass(c, true, false);
    const float chip_power =
        bl_energy(chips, BLOCK_SYMBOLS * n_chips) / (float)(BLOCK_SYMBOLS * n_chips);
    for (int k = 0; k < c->n_users; k++)
        store_user(x, k, chip_power);
    x->n_blocks++;
}

static bool holds(const bl_ds_joint *x, int symbol)
{
    return symbol >= 0 && symbol / BLOCK_SYMBOLS >= x->n_blocks - x->n_kept_blocks;
}

static user_record record_at(bl_ds_joint *x, const bl_samples *samples, int user, int symbol)
{
    while (symbol >= x->n_blocks * BLOCK_SYMBOLS)
        run_block(x, samples);
    return holds(x, symbol) ? *record_of(x, symbol / BLOCK_SYMBOLS, user) : (user_record){0};
}

static void copy_symbols(bl_ds_joint *x, const bl_samples *samples, int user, int first, int n,
                         bl_cf32 *out, int stride)
{
    record_at(x, samples, user, first + n - 1);
    for (int at = first, count = 0; at < first + n; at += count) {
        const int within = bl_wrap(at, BLOCK_SYMBOLS);
        count = BL_MIN(BLOCK_SYMBOLS - within, first + n - at);
        for (int u = 0; u < x->format->spreading.n_streams; u++) {
            bl_cf32 *to = memset(out + u * stride + at - first, 0, count * sizeof *out);
            if (holds(x, at))
                memcpy(to, symbols_of(x, at / BLOCK_SYMBOLS, user) + u * BLOCK_SYMBOLS + within,
                       count * sizeof *out);
        }
    }
}

static double samples_from_origin(const bl_ds_joint *x, uint64_t index)
{
    return (double)(int64_t)(index - x->origin);
}

bl_joint_channel bl_ds_joint_read(bl_ds_joint *x, const bl_samples *samples, int user,
                                  const bl_cdma_sync *sync, int n_symbols, bl_cf32 *symbols,
                                  int stride)
{
    const int n_symbol = x->format->cdma.n_symbol;
    const double start = samples_from_origin(x, sync->start);
    const user_record middle = record_at(x, samples, user, (int)(start / n_symbol) + n_symbols / 2);
    const int first = (int)lround((start - middle.delay_samples) / n_symbol);
    copy_symbols(x, samples, user, first, n_symbols, symbols, stride);
    for (int u = 0; u < x->format->spreading.n_streams; u++)
        bl_shift_frequency(symbols + u * stride, -sync->cfo_cycles * n_symbol, n_symbols);
    return (bl_joint_channel){(double)first * n_symbol + middle.delay_samples - start,
                              middle.antenna_sinr};
}

bool bl_ds_joint_is_inside_frame(bl_ds_joint *x, const bl_samples *samples, int user,
                                 uint64_t position)
{
    const int here = (int)(samples_from_origin(x, position) / x->format->cdma.n_symbol);
    const int first = BL_MAX(here - 3 * BL_DS_WINDOW / 2, 0), last = here + 2 * BL_DS_WINDOW;
    return record_at(x, samples, user, last).n_continued >=
           last / BLOCK_SYMBOLS - first / BLOCK_SYMBOLS;
}

/* The steps z[i] conj(z[i - 1]) show the timing field whatever the CFO and the phases are. */
bool bl_ds_joint_find(bl_ds_joint *x, const bl_samples *samples, int user, uint64_t position,
                      bl_cdma_sync *sync)
{
    enum { W = BL_DS_WINDOW, N_STARTS = 5 * W / 2, N_READ = N_STARTS + W };
    const int n_symbol = x->format->cdma.n_symbol, n_streams = x->format->spreading.n_streams;
    const int first = (int)(samples_from_origin(x, position) / n_symbol) + W / 2;
    bl_cf32 *z = x->work, steps[N_READ], sums[N_STARTS], matches[N_STARTS] = {0};
    copy_symbols(x, samples, user, first, N_READ, z, N_READ);
    for (int u = 0; u < n_streams; u++) {
        for (int i = 0; i + 1 < N_READ; i++) {
            const bl_cf32 step = z[u * N_READ + i + 1] * conjf(z[u * N_READ + i]);
            steps[i] = step * (1 / sqrtf(bl_power(step) + 1e-12f));
        }
        x->pic.kernels->inner_each(sums, steps, 1, x->sign_steps + (user * n_streams + u) * W,
                                   N_STARTS, W - 1);
        bl_add_scaled(matches, sums, 1 / (float)(n_streams * (W - 1)), N_STARTS);
    }
    int best = 0;
    for (int i = 0; i < N_STARTS; i++)
        best = bl_power(matches[i]) > bl_power(matches[best]) ? i : best;
    if (!(bl_power(matches[best]) > min_match * min_match))
        return false;
    bl_periodogram_clear(&x->periodogram);
    for (int u = 0; u < n_streams; u++)
        bl_periodogram_add(&x->periodogram, z + u * N_READ + best, 1,
                           x->signs + (user * n_streams + u) * W, W);
    const user_record record = record_at(x, samples, user, first + best + W / 2);
    const double turns = bl_periodogram_peak(&x->periodogram, 0, 0.5, NULL);
    *sync = (bl_cdma_sync){
        x->origin + (uint64_t)((first + best - 2 * W) * n_symbol + lrintf(record.delay_samples)),
        (record.cfo + bl_wrap_turns(turns - record.cfo)) / n_symbol};
    return true;
}

/* A block, its margins, and a user's delay. */
int bl_ds_joint_lookahead(const bl_cdma_format *f)
{
    return (BLOCK_SYMBOLS + 4 * BL_PIC_MARGIN) * f->n_symbol;
}

void bl_ds_joint_start(void *joint, uint64_t index)
{
    bl_ds_joint *x = joint;
    /* Earlier, so that the users who are already there have settled. */
    x->origin = index - (uint64_t)2 * BLOCK_SYMBOLS * x->format->cdma.n_symbol;
    x->n_blocks = 0;
    x->gain = 0;
}

void *bl_ds_joint_create(bl_arena *arena, const bl_cdma_format *format, const bl_rx_config *config)
{
    enum { W = BL_DS_WINDOW };
    const bl_ds_format *f = (const bl_ds_format *)format;
    const bl_spreading *s = &f->spreading;
    const int m = config->n_antennas, n_users = config->multiuser.n_users,
              n_runs = n_users * s->n_streams;
    if (f->scheme || n_users < 2 ||
        bl_detector_for(BL_WAVEFORM_MC_DS_CDMA, config->multiuser.detector) != BL_DETECTOR_ISR)
        return NULL;
    /* One user's longest frame takes it ahead of the others' search. */
    const int n_kept =
        (format->frame.max_symbols + 4 * format->frame.header_end + 8 * W) / BLOCK_SYMBOLS;
    bl_ds_joint *x = BL_NEW(arena, bl_ds_joint, 1);
    if (!x)
        return NULL;
    *x = (bl_ds_joint){
        .format = f,
        .n_kept_blocks = n_kept,
        .is_leaving = BL_NEW(arena, bool, n_users),
        .chips = BL_NEW(arena, bl_cf32,
                        (BLOCK_SYMBOLS + 2 * BL_PIC_MARGIN) * s->n_chips * m * s->n_bands),
        .work = BL_NEW(arena, bl_cf32, 4 * W * s->n_streams),
        .signs = BL_NEW(arena, bl_cf32, n_runs * W),
        .sign_steps = BL_NEW(arena, bl_cf32, n_runs * W),
        .symbols = BL_NEW(arena, bl_cf32, (size_t)n_kept * n_runs * BLOCK_SYMBOLS),
        .records = BL_NEW(arena, user_record, n_kept * n_users)};
    bl_ds_front_init(&x->front, arena, f, m, 0);
    bl_pic_init(&x->pic, arena, s, m, n_users, BLOCK_SYMBOLS);
    bl_periodogram_init(&x->periodogram, arena, W);
    if (arena->failed)
        return NULL;
    x->pic.cfo_range = bl_ds_cfo_range(f, config);
    for (int i = 0; i < n_runs * W; i++)
        x->signs[i] = bl_cdma_sign(i / W / s->n_streams, i / W % s->n_streams, 2 * W + i % W);
    for (int i = 0; i + 1 < n_runs * W; i++)
        x->sign_steps[i] = x->signs[i] * x->signs[i + 1];
    return x;
}
