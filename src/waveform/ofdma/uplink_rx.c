/* Equalises, decodes and cancels one mobile's packet. See uplink_rx.h. */
#include "waveform/ofdma/uplink_rx.h"

#include "core/numeric.h"

#include <string.h>

/* For each bin's covariance: a loss of under 0.2 dB, by the rule in array/covariance.h. */
enum { SNAPSHOTS_PER_ANTENNA = 24 };

/* No MCS decodes below this, so a search of them all is skipped. Empirical. */
static const float min_search_sinr_db = -2;

/* -30 dB, so that one dead subchannel cannot swamp a mean of decibels. */
static const float min_sinr = 1e-3f;

static void init_static(bl_uplink_rx *rx, bl_arena *arena, bl_combiner_kind combiner,
                        const bl_array *array)
{
    const bl_layout *l = rx->layout;
    rx->symbol = BL_NEW(arena, float, 2 * l->n_row);
    bl_estimator_init(&rx->estimator, arena, rx->m, l->n_row);
    bl_tracker_init(&rx->tracker, arena, l->grid->n_fft, l->n_known);
    bl_equalizer_init(&rx->equalizer, arena, combiner,
                      &(bl_equalizer_config){
                          .array = array, .m = rx->m, .n = l->n_row, .max_snapshots = l->n_known});
}

static void init_fading(bl_uplink_rx *rx, bl_arena *arena, bl_combiner_kind combiner,
                        const bl_array *array)
{
    const bl_layout *l = rx->layout;
    rx->equalised = BL_NEW(arena, float, bl_layout_n_data(l) * 2 * l->n_row);
    rx->sinr = BL_NEW(arena, float, bl_layout_n_data(l) * l->n_row);
    rx->matrices = BL_NEW(arena, float, 2 * rx->m * rx->m * l->n_row);
    bl_fading_equalizer_init(&rx->fading, arena,
                             &(bl_fading_equalizer_config){.combiner = combiner,
                                                           .array = array,
                                                           .differential = l->profile.differential,
                                                           .m = rx->m,
                                                           .n = l->n_row,
                                                           .max_pilots = l->n_known,
                                                           .index = rx->index});
}

void bl_uplink_rx_init(bl_uplink_rx *rx, bl_arena *arena, const bl_layout *l, int m,
                       bl_combiner_kind combiner, const bl_array *array)
{
    const int n = l->n_row;
    *rx = (bl_uplink_rx){.layout = l,
                         .m = m,
                         .snapshots = BL_NEW(arena, float, l->n_known * 2 * m * n),
                         .rotated = BL_NEW(arena, float, l->n_known * 2 * n),
                         .cells = BL_NEW(arena, float, 2 * m * n),
                         .index = BL_NEW(arena, float, n)};
    for (int k = 0; rx->index && k < n; k++)
        rx->index[k] = (float)k - (float)(l->width - 1) / 2;
    bl_codec_init(&rx->codec, arena, bl_layout_max_block_bytes(l));
    if (l->profile.dense_pilots)
        init_fading(rx, arena, combiner, array);
    else
        init_static(rx, arena, combiner, array);
}

/* Copies the block's subchannels of one symbol. */
static void gather(const bl_uplink_rx *rx, const float *bins, int symbol, int block, float *vector)
{
    const bl_layout *l = rx->layout;
    const int n_rows = 2 * rx->m, n_bins = l->grid->n_bins, *own = l->bins + block * l->width;
    const bool contiguous = own[l->width - 1] - own[0] == l->width - 1;
    const int n_row = l->n_row, width = l->width, first = own[0];
    bins += symbol * n_rows * n_bins;
    int k = 0;
    for (; contiguous && k + 8 <= width; k += 8)
        for (int row = 0; row < n_rows; row++)
            memcpy(vector + row * n_row + k, bins + row * n_bins + first + k, 8 * sizeof *bins);
    for (; k < width; k++)
        for (int row = 0; row < n_rows; row++)
            vector[row * n_row + k] = bins[row * n_bins + own[k]];
}

static double mean_db(const float *sinr, int n)
{
    double sum = 0;
    for (int k = 0; k < n; k++)
        sum += 10 * log10f(sinr[k] + min_sinr) / (float)n;
    return sum;
}

static void fit_weights(bl_uplink_rx *rx, const float *sent, int n_symbols, bl_smoothing smoothing)
{
    bl_equalizer_fit(&rx->equalizer, &rx->estimator,
                     &(bl_training_block){.y = rx->snapshots,
                                          .sent = sent,
                                          .n_symbols = n_symbols,
                                          .min_snapshots = SNAPSHOTS_PER_ANTENNA * rx->m,
                                          .smoothing = smoothing});
}

static void track(bl_uplink_rx *rx, int layer)
{
    const bl_layout *l = rx->layout;
    const bl_estimator *e = &rx->estimator;
    bl_tracker_start(&rx->tracker);
    for (int i = 0; i < l->n_known; i++) {
        const bl_track_point *point = bl_tracker_predict(&rx->tracker, l->known[i] * l->n_symbol);
        bl_ramp_sums sums;
        e->kernels->combine(rx->symbol, e->weights, rx->snapshots + i * 2 * e->m * e->n, e->m,
                            e->n);
        e->kernels->ramp_sums(&sums, rx->symbol, bl_layout_pilot(l, layer, i), e->sinr, rx->index,
                              (float)bl_wrap_turns(point->phase), (float)point->slope, e->n);
        bl_tracker_update(&rx->tracker, &sums);
    }
    bl_tracker_smooth(&rx->tracker);
}

/* The training alone finds the carrier; then the pilots of the whole frame set the weights. */
static void fit_static(bl_uplink_rx *rx, const bl_placement *place, bl_uplink_result *result)
{
    const bl_layout *l = rx->layout;
    bl_estimator *e = &rx->estimator;
    fit_weights(rx, bl_layout_pilot(l, place->layer, 0), l->n_training, BL_SMOOTH_NEVER);
    track(rx, place->layer);
    for (int i = 0; i < l->n_known; i++)
        e->kernels->turn(rx->rotated + i * 2 * e->n, bl_layout_pilot(l, place->layer, i),
                         (float)bl_wrap_turns(rx->tracker.points[i].phase), 0, 1, e->n);
    fit_weights(rx, rx->rotated, l->n_known, BL_SMOOTH_ALWAYS);
    result->cfo_subcarriers = rx->tracker.cfo_cycles * l->grid->n_fft;
    result->sinr_db = mean_db(e->sinr, l->width);
}

/* The carrier's phase in turns, for a symbol up to known symbol i, from the one before it. */
static float phase_at(const bl_uplink_rx *rx, int i, int symbol)
{
    const int *known = rx->layout->known;
    const bl_track_point *points = rx->tracker.points;
    const double step = i ? (points[i].phase - points[i - 1].phase) / (known[i] - known[i - 1]) : 0;
    return (float)bl_wrap_turns(points[i].phase - step * (known[i] - symbol));
}

static void equalise_static(bl_uplink_rx *rx, const float *bins, int block, int i, int symbol)
{
    const bl_estimator *e = &rx->estimator;
    gather(rx, bins, symbol, block, rx->cells);
    e->kernels->combine(rx->symbol, e->weights, rx->cells, e->m, e->n);
    e->kernels->turn(rx->symbol, rx->symbol, -phase_at(rx, i, symbol), 0, 1, e->n);
}

static void demap_static(bl_uplink_rx *rx, const float *bins, int block, const bl_mapper *mapper,
                         int8_t *llr)
{
    const bl_layout *l = rx->layout;
    const bl_estimator *e = &rx->estimator;
    for (int i = 1; i < l->n_known; i++) {
        for (int s = l->known[i - 1] + 1; s < l->known[i]; s++, llr += mapper->n_coded) {
            equalise_static(rx, bins, block, i, s);
            bl_mapper_demap(mapper, e->kernels, rx->symbol, e->sinr, llr);
        }
    }
}

static float window_slope(const bl_layout *l)
{
    return (float)bl_uplink_begin(l) / (float)l->grid->n_fft;
}

/* Equalises the whole packet, since its SINR is known only symbol by symbol. */
static void equalise_fading(bl_uplink_rx *rx, const float *bins, const bl_placement *place,
                            bl_uplink_result *result)
{
    const bl_layout *l = rx->layout;
    bl_fading_equalizer *f = &rx->fading;
    /* Left in, the window's slope would keep part of the mobile in what counts as noise. */
    const float slope = window_slope(l);
    for (int i = 0; i < l->n_known; i++) {
        f->kernels->rotate(rx->rotated, bl_layout_pilot(l, place->layer, i), rx->index, 0, slope,
                           l->n_row);
        bl_fading_equalizer_take(f, rx->snapshots + i * 2 * f->config.m * l->n_row, rx->rotated, i,
                                 l->n_known);
    }
    bl_fading_equalizer_fit(f, l->known, l->n_known, 0);
    result->cfo_subcarriers = f->interp.turns_per_slot * l->grid->n_fft / l->n_symbol;
    result->sinr_db = 0;
    for (int s = 0, i = 0; s < l->n_symbols; s++) {
        if (bl_layout_is_known(l, s))
            continue;
        float *sinr = rx->sinr + i * l->n_row;
        gather(rx, bins, s, place->block, rx->cells);
        bl_fading_equalizer_apply(f, s, rx->cells, 0, slope, rx->equalised + i++ * 2 * l->n_row,
                                  sinr);
        result->sinr_db += mean_db(sinr, l->width) / bl_layout_n_data(l);
    }
}

static void demap_fading(bl_uplink_rx *rx, const bl_mapper *mapper, int8_t *llr)
{
    const bl_layout *l = rx->layout;
    const int n_data = bl_layout_n_data(l), n_coded = mapper->n_coded;
    for (int i = 0; i < n_data; i++)
        bl_mapper_demap(mapper, rx->fading.kernels, rx->equalised + i * 2 * l->n_row,
                        rx->sinr + i * l->n_row, llr + i * n_coded);
}

static bool has_version_1_crc(const bl_layout *l, uint32_t frame, const bl_placement *place,
                              const uint8_t *packet)
{
    const bl_codeword old = bl_layout_codeword(l, frame, place, true);
    return bl_get_le(packet + old.n_bytes, BL_CRC32_BYTES) ==
           bl_crc32(old.crc_seed, packet, old.n_bytes);
}

static void read_packet(bl_uplink_rx *rx, const float *bins, uint32_t frame,
                        const bl_placement *place, bool search, bl_uplink_result *result)
{
    const bl_layout *l = rx->layout;
    const bl_codeword codeword = bl_layout_codeword(l, frame, place, false);
    int8_t *llr = bl_codec_llrs(&rx->codec, &codeword);
    if (l->profile.dense_pilots)
        demap_fading(rx, codeword.mapper, llr);
    else
        demap_static(rx, bins, place->block, codeword.mapper, llr);
    result->ok = bl_codec_decode(&rx->codec, &codeword, result->packet);
    result->is_version_1 =
        search && !result->ok && has_version_1_crc(l, frame, place, result->packet);
    result->ok |= result->is_version_1;
    result->mcs = result->ok ? place->mcs : result->mcs;
}

void bl_uplink_rx_decode(bl_uplink_rx *rx, const float *bins, uint32_t frame,
                         const bl_placement *place, bool search, bl_uplink_result *result)
{
    const bl_layout *l = rx->layout;
    const bool dense = l->profile.dense_pilots;
    const bl_equalizer *combiner = dense ? &rx->fading.combiner : &rx->equalizer;
    for (int k = 0; combiner->bin_cycles && k < l->width; k++)
        combiner->bin_cycles[k] =
            (float)(l->grid->first_bin + l->bins[place->block * l->width + k]) /
            (float)l->grid->n_fft;
    for (int i = 0; i < l->n_known; i++)
        gather(rx, bins, l->known[i], place->block, rx->snapshots + i * 2 * rx->m * l->n_row);
    if (dense)
        equalise_fading(rx, bins, place, result);
    else
        fit_static(rx, place, result);
    result->bearings = combiner->bearings;
    result->mcs = place->mcs;
    result->ok = false;
    rx->codec.n_llrs = 0;
    if (search && result->sinr_db < min_search_sinr_db)
        return;
    read_packet(rx, bins, frame, place, search, result);
    for (bl_mcs mcs = l->lowest_mcs; search && !result->ok && mcs <= BL_MCS_256QAM_3_4; mcs++)
        if (mcs != place->mcs && bl_layout_has_mcs(l, mcs))
            read_packet(rx, bins, frame, &(bl_placement){place->block, place->layer, mcs}, true,
                        result);
}

const float *bl_uplink_rx_snapshot(bl_uplink_rx *rx, const float *bins, int block, int index)
{
    const bl_layout *l = rx->layout;
    int i = 0; /* the known symbols before it */
    while (l->known[i] <= index + i)
        i++;
    gather(rx, bins, index + i, block, rx->cells);
    if (l->profile.dense_pilots)
        bl_fading_equalizer_turn_back(&rx->fading, rx->cells, rx->cells, index + i, 0,
                                      window_slope(l));
    else
        rx->estimator.kernels->turn(rx->cells, rx->cells, -phase_at(rx, i, index + i), 0, rx->m,
                                    l->n_row);
    return rx->cells;
}

void bl_uplink_rx_cancel(bl_uplink_rx *rx, float *bins, uint32_t frame, const bl_placement *place,
                         const bl_uplink_result *result)
{
    const bl_layout *l = rx->layout;
    const bl_estimator *e = &rx->estimator;
    const bl_mapper *mapper = &l->mappers[result->mcs];
    const int *own = l->bins + place->block * l->width;
    const bl_codeword codeword = bl_layout_codeword(
        l, frame, &(bl_placement){place->block, place->layer, result->mcs}, result->is_version_1);
    const uint8_t *coded = bl_codec_encode(&rx->codec, &codeword, result->packet);
    for (int s = 0, i = 0; s < l->n_symbols; i += s++ == l->known[i]) {
        const bool known = s == l->known[i];
        if (!known)
            bl_mapper_map(mapper, coded + (s - i) * mapper->n_coded, rx->symbol);
        e->kernels->turn(rx->symbol, known ? bl_layout_pilot(l, place->layer, i) : rx->symbol,
                         phase_at(rx, i, s), 0, 1, e->n);
        gather(rx, bins, s, place->block, rx->cells);
        /* Not the smoothed channel, whose errors are left to lie along the other layers. */
        e->kernels->add_product(rx->cells, rx->cells, e->ls_channel, rx->symbol, -1, false, e->m,
                                e->n);
        for (int row = 0; row < 2 * e->m; row++)
            for (int k = 0; k < l->width; k++)
                bins[(s * 2 * e->m + row) * l->grid->n_bins + own[k]] = rx->cells[row * e->n + k];
    }
}
