/* Timing and CFO tracking through a frame. track.h has the formula. */
#include "waveform/cdma/track.h"

#include "core/numeric.h"
#include "dsp/linalg.h"

/*
 * Symbols that a receiver may read outside a frame: the 3 of BL_PIC_MARGIN, and as many again for
 * the fingers and the search for their delay.
 */
enum { MARGIN_SYMBOLS = 6 };

/*
 * The largest sample clock offset that the windows follow. It is a chosen limit, well above a
 * crystal's error, and sets how much is held around a frame.
 */
static const double max_clock_error = 250e-6;

/*
 * The windows move when they are this far off. That is half a sample, and an empirical quarter
 * more, so that noise does not toss them between two positions.
 */
static const double shift_threshold_samples = 0.75;

/*
 * DC is removed from 17 dB below the input. Less does no harm behind the spreading gain, and a
 * narrow signal's own mean over 64 symbols can reach about that.
 */
static const float min_dc_share = 0.02f;

/* What is left beside the DC is a difference of floats, which means nothing below this. */
static const float min_ac_share = 1e-5f;

/* The share of a short block's CFO that is taken, since most of it is the fading's. Empirical. */
static const double short_block_cfo_gain = 0.25;

static int max_shift(const bl_cdma_format *f, int n_symbols)
{
    return (int)(max_clock_error * n_symbols * f->n_symbol) + 1;
}

int bl_cdma_margin(const bl_cdma_format *f, int n_symbols)
{
    return max_shift(f, n_symbols) + MARGIN_SYMBOLS * f->n_symbol + 2 * f->n_tail;
}

static bl_cf32 mean_of(const bl_cf32 *x, int n)
{
    const float *parts = (const float *)x;
    float sums[BL_ROW_STEP] = {0};
    int i = 0;
    for (; i + BL_ROW_STEP <= 2 * n; i += BL_ROW_STEP)
        for (int lane = 0; lane < BL_ROW_STEP; lane++)
            sums[lane] += parts[i + lane];
    bl_cf32 sum = 0;
    for (int lane = 0; lane < BL_ROW_STEP; lane += 2)
        sum += CMPLXF(sums[lane], sums[lane + 1]);
    return i ? sum * 2 / (float)i : 0;
}

bl_cdma_level bl_cdma_measure_level(const bl_samples *samples, uint64_t start, int n_samples)
{
    bl_cdma_level level = {0};
    float power = 0;
    for (int a = 0; a < samples->n_antennas; a++) {
        const bl_cf32 *x = bl_samples_at(samples, a, start), mean = mean_of(x, n_samples);
        const float total = bl_energy(x, n_samples) / (float)n_samples;
        level.dc[a] = bl_power(mean) > min_dc_share * total ? mean : 0;
        power +=
            fmaxf(total - bl_power(level.dc[a]), min_ac_share * total) / (float)samples->n_antennas;
    }
    level.gain = power > 1e-30f ? 1 / sqrtf(power) : 0;
    return level;
}

bl_cdma_track bl_cdma_track_start(const bl_cdma_format *f, const bl_cdma_sync *sync, int n_symbols,
                                  bool short_blocks)
{
    return (bl_cdma_track){.sync = *sync,
                           .max_shift = max_shift(f, n_symbols),
                           .cfo_gain = short_blocks ? short_block_cfo_gain : 1,
                           .clock_error = NAN};
}

bl_cdma_sync bl_cdma_track_at(const bl_cdma_track *t, const bl_cdma_format *f, int symbol)
{
    return (bl_cdma_sync){t->sync.start + (uint64_t)(symbol * f->n_symbol + t->shift),
                          t->sync.cfo_cycles};
}

void bl_cdma_track_block(bl_cdma_track *t, const bl_cdma_format *f, double middle,
                         double late_samples, double turns, double sinr, double antenna_sinr)
{
    if (!t->n_blocks++) {
        t->delay_samples = late_samples;
        t->first_middle = middle;
    }
    const double drift_samples = t->shift + late_samples - t->delay_samples;
    if (middle > t->first_middle)
        t->clock_error = -drift_samples / ((middle - t->first_middle) * f->n_symbol);
    if (fabs(drift_samples - t->shift) > shift_threshold_samples)
        t->shift = (int)lrint(BL_CLAMP(drift_samples, -t->max_shift, t->max_shift));
    t->sync.cfo_cycles += t->cfo_gain * turns / f->n_symbol;
    t->cfo_cycles += (t->sync.cfo_cycles - t->cfo_cycles) / t->n_blocks;
    t->sinr += (sinr - t->sinr) / t->n_blocks;
    t->antenna_sinr += (antenna_sinr - t->antenna_sinr) / t->n_blocks;
}

void bl_cdma_report(const bl_cdma_track *t, double rate_hz, bl_frame *frame)
{
    frame->cfo_hz = t->cfo_cycles * rate_hz;
    frame->delay_samples = t->delay_samples;
    frame->clock_ppm = t->clock_error * 1e6;
    frame->sinr_db = bl_to_db(t->sinr);
    frame->antenna_sinr_db = bl_to_db(t->antenna_sinr);
}
