/* Works out the cell's frame from its profile, and draws its codes and pilots. See layout.h. */
#include "waveform/ofdma/layout.h"

#include "array/channel_interp.h"
#include "coding/checksum.h"
#include "core/error.h"
#include "core/numeric.h"
#include "core/random.h"
#include "waveform/cdma/mc/mc_cdma.h"
#include "waveform/cdma/profile.h"
#include "waveform/ofdm/ofdm.h"
#include "waveform/ofdm/profile.h"
#include "waveform/ofdma/profile.h"
#include "waveform/steering.h"

/* These shape the frame, so changing one changes the air interface. All are design choices. */
enum {
    RANGING_SYMBOLS = 5, /* two parts of two symbols, and one of guard for unknown delays */
    TRAINING_SYMBOLS = 6,
    PILOT_SPACING = 8,
    TDD_DOWNLINK_PERCENT = 45,
    CODES_SEED = 1,
    /* In tenths of the FFT: the silence before ranging, and how early or late a burst may come. */
    RANGING_LEAD_TENTHS = 3,
    MAX_EARLY_TENTHS = 1,
    MAX_LATE_TENTHS = 6,
};

/* Empirical limits on a profile: the ranging codes' processing gain, 20 dB, and bytes of data. */
enum { MIN_RANGING_SUBCARRIERS = 96, VERSION_1_MIN_DATA = 64 };

/* What a mobile may have to read past a downlink's end before it sees that end. */
enum { READ_SAMPLES = 4096 };

/* Empirical: what a radio needs to get a burst out in time, and what the virtual air can hold. */
static const double lead_s = 0.015, min_frame_s = 0.002, max_frame_s = 0.025;
/* Short frames are chosen for a short delay, so they count on a quick radio. */
static const double short_frame_s = 0.004, short_lead_s = 0.004;
/* A mobile sends a run as one burst, and must buffer the downlink meanwhile. */
static const double max_run_s = 0.125;

const double bl_cell_needed_db[BL_CELL_MCS_COUNT] = {2, 5, 8, 11.5, 15, 19, 20.5, 26.5};

static bool divide_band(bl_layout *l, bl_error *error)
{
    const bl_cell_profile *c = &l->profile.cell;
    const bl_format *grid = l->grid;
    for (int bin = 0, count = 0; bin < grid->n_span; bin++)
        if (l->profile.used[BL_MAX_FFT / 2 + grid->first_bin + bin])
            l->bins[count++] = bin;
    l->width = c->user_subchannels;
    l->n_row = l->width == bl_kernels_get()->n_lanes ? l->width : bl_row_length(l->width);
    l->n_blocks = c->n_blocks;
    l->n_slots = c->n_blocks * c->share;
    if (l->width % 2 || l->n_blocks < 1 || l->n_blocks * l->width > grid->n_used)
        return bl_fail(
            error,
            "user_subchannels must be even, and %d block(s) of %d must fit the %d subcarriers",
            BL_MAX(l->n_blocks, 1), l->width, grid->n_used);
    if (grid->n_used < MIN_RANGING_SUBCARRIERS)
        return bl_fail(error, "ranging needs at least %d subcarriers, not %d",
                       MIN_RANGING_SUBCARRIERS, grid->n_used);
    return l->n_slots <= BL_MAX_SLOTS ||
           bl_fail(error, "blocks times share is %d, and a cell holds %d mobiles", l->n_slots,
                   BL_MAX_SLOTS);
}

/* Of the longest downlink frame that fits so many samples. */
static int count_payload_symbols(const bl_format *grid, int n_samples)
{
    const int n_known = bl_format_n_known(grid);
    int n = 0;
    while (bl_format_n_samples(grid, bl_format_n_slots(grid, n_known + n + 1)) <= n_samples)
        n++;
    return n;
}

int bl_layout_downlink_bytes(const bl_layout *l, const bl_mapper *mapper, int n_samples)
{
    const int n_symbols = count_payload_symbols(l->grid, n_samples);
    return BL_MIN(bl_codec_max_bytes(mapper, n_symbols), BL_MAX_PACKET_BYTES);
}

static bool divide_time(bl_layout *l, bl_error *error)
{
    const bl_cell_profile *c = &l->profile.cell;
    const bl_format *grid = l->grid;
    const int n_fft = grid->n_fft;
    const double frame_s = c->frame_symbols / c->symbol_rate_hz;
    if (frame_s < min_frame_s || frame_s > max_frame_s)
        return bl_fail(error, "frame_symbols over symbol_rate is %g ms, but must be from %g to %g",
                       1e3 * frame_s, 1e3 * min_frame_s, 1e3 * max_frame_s);
    if (c->duplex == BL_DUPLEX_TDD ? c->uplink_offset_hz != 0
                                   : fabs(c->uplink_offset_hz) < l->rate_hz)
        return bl_fail(error,
                       "uplink_offset must be 0 for tdd, and at least the sample rate for fdd");
    l->n_symbol = n_fft + grid->n_prefix;
    l->n_frame = c->frame_symbols * l->n_symbol;

    /* In TDD, two symbols of guard cover a far mobile's path delay and its timing advance. */
    const bool tdd = c->duplex == BL_DUPLEX_TDD;
    const int first_uplink = tdd ? c->frame_symbols * TDD_DOWNLINK_PERCENT / 100 + 1 : 0;
    l->n_downlink = ((tdd ? first_uplink - 1 : c->frame_symbols) - 1) * l->n_symbol;
    l->max_downlink_bytes =
        bl_layout_downlink_bytes(l, &grid->mappers[BL_MCS_QPSK_1_2], l->n_downlink);
    l->max_early = n_fft * MAX_EARLY_TENTHS / 10;
    l->max_late = n_fft * MAX_LATE_TENTHS / 10;
    l->ranging_at = first_uplink * l->n_symbol + n_fft * RANGING_LEAD_TENTHS / 10;
    l->n_part = 2 * l->n_symbol;
    l->uplink_at = (first_uplink + RANGING_SYMBOLS) * l->n_symbol;
    l->n_symbols = c->frame_symbols - first_uplink - RANGING_SYMBOLS - tdd;
    l->n_training = l->profile.dense_pilots ? 1 : TRAINING_SYMBOLS;
    l->pilot_spacing = l->profile.dense_pilots ? BL_PILOT_SPACING : PILOT_SPACING;
    for (int s = 0; s < l->n_symbols; s++)
        if (bl_layout_is_known(l, s))
            l->known[l->n_known++] = s;

    const double n_lead = (frame_s < short_frame_s ? short_lead_s : lead_s) * l->rate_hz;
    const double n_received =
        BL_MAX((double)bl_ofdm_extent(grid).n_ahead, l->n_downlink) + READ_SAMPLES;
    l->n_ahead = 1 + (int)ceil(n_lead / l->n_frame);
    l->grant_delay = (int)ceil((n_received + n_lead - first_uplink * l->n_symbol) / l->n_frame);
    if (l->n_ahead + l->grant_delay > BL_MAX_LOOP_FRAMES)
        return bl_fail(error, "frames this short leave the loop too long: raise frame_symbols");
    return bl_control_has_room(l->max_downlink_bytes, l->n_slots, VERSION_1_MIN_DATA) ||
           bl_fail(error,
                   "the downlink has no room for %d mobiles' grants: raise frame_symbols, or lower "
                   "blocks",
                   l->n_slots);
}

static void fill_qpsk(float *plane, const float *mask, int n, bl_random *random)
{
    for (int k = 0; k < n; k++) {
        const uint64_t bits = mask[k] > 0 ? bl_random_bits(random) : 0;
        plane[k] = mask[k] * sqrtf(0.5f) * (bits & 1 ? 1 : -1);
        plane[n + k] = mask[k] * sqrtf(0.5f) * (bits & 2 ? 1 : -1);
    }
}

/* Orthogonal over a frame, so that a layer's channel is measured free of the others. */
static void fill_layers(bl_layout *l)
{
    static const int quarters[BL_MAX_SHARE] = {0, 2, 1, 3};
    const int n = l->n_row;
    for (int layer = 1; layer < BL_MAX_SHARE; layer++) {
        const int n_cycles = quarters[layer] * l->n_known / 4;
        for (int i = 0; i < l->n_known; i++)
            bl_kernels_get()->turn(
                l->pilots + (layer * l->n_known + i) * 2 * n, bl_layout_pilot(l, 0, i),
                (float)bl_wrap_turns((double)(n_cycles * i) / l->n_known), 0, 1, n);
    }
}

bool bl_layout_has_mcs(const bl_layout *l, bl_mcs mcs)
{
    return mcs >= l->lowest_mcs && mcs <= BL_MCS_256QAM_3_4 && bl_profile_has_mcs(&l->profile, mcs);
}

bl_codeword bl_layout_codeword(const bl_layout *l, uint32_t frame, const bl_placement *place,
                               bool is_version_1)
{
    /* The steps are arbitrary primes: successive frames and slots start far apart. */
    const uint32_t start =
        frame * 61u + (uint32_t)(place->block * BL_MAX_SHARE + place->layer) * 509u;
    return (bl_codeword){.mapper = &l->mappers[place->mcs],
                         .n_symbols = bl_layout_n_data(l),
                         .time_interleaved = l->profile.dense_pilots,
                         .n_bytes = l->packet_bytes[place->mcs],
                         .crc_seed = is_version_1 ? frame : ~frame,
                         .scrambler = l->grid->scrambler,
                         .start = (int)(start % BL_SCRAMBLER_STARTS),
                         .zero_padding = true};
}

size_t bl_layout_max_block_bytes(const bl_layout *l)
{
    return (size_t)bl_ceil_div(bl_layout_n_data(l) * l->mappers[BL_MCS_256QAM_3_4].n_bits, 8);
}

static bool make_tables(bl_layout *l, bl_arena *arena, bl_error *error)
{
    const int n_bins = l->grid->n_bins;
    float *used = BL_NEW(arena, float, n_bins);
    l->codes = BL_NEW(arena, float, (BL_SOUNDING_CODE + 1) * 2 * n_bins);
    l->mask = BL_NEW(arena, float, l->n_row);
    l->pilots = BL_NEW(arena, float, BL_MAX_SHARE * l->n_known * 2 * l->n_row);
    if (!bl_arena_check(arena, error))
        return false;
    for (int i = 0; i < l->grid->n_used; i++)
        used[l->bins[i]] = 1;
    for (int k = 0; k < l->width; k++)
        l->mask[k] = 1;
    bl_random random = {CODES_SEED};
    for (int code = 0; code <= BL_SOUNDING_CODE; code++)
        fill_qpsk(l->codes + code * 2 * n_bins, used, n_bins, &random);
    /* Fast fading undoes orthogonality over time, so there each layer draws pilots of its own. */
    const int n_drawn = l->profile.dense_pilots ? BL_MAX_SHARE : 1;
    for (int i = 0; i < n_drawn * l->n_known; i++)
        fill_qpsk(l->pilots + i * 2 * l->n_row, l->mask, l->n_row, &random);
    if (!l->profile.dense_pilots)
        fill_layers(l);
    for (bl_mcs mcs = 0; mcs < (bl_mcs)BL_CELL_MCS_COUNT; mcs++) {
        bl_mapper_init(&l->mappers[mcs], arena, mcs, BL_FEC_CONVOLUTIONAL, l->mask, l->n_row,
                       bl_interleave_golden);
        bl_mapper_init(&l->burst_mappers[mcs], arena, mcs, BL_FEC_LDPC,
                       l->grid->mappers[BL_MCS_QPSK_1_2].data_mask, n_bins, bl_interleave_golden);
        l->packet_bytes[mcs] = bl_codec_max_bytes(&l->mappers[mcs], bl_layout_n_data(l));
        if (l->packet_bytes[mcs] < BL_MIN_UPLINK_BYTES)
            l->lowest_mcs = mcs + 1;
    }
    while (l->lowest_mcs <= BL_MCS_QPSK_3_4 && !bl_layout_has_mcs(l, l->lowest_mcs))
        l->lowest_mcs++;
    if (l->lowest_mcs > BL_MCS_QPSK_3_4 || l->packet_bytes[BL_MCS_256QAM_3_4] > BL_MAX_PACKET_BYTES)
        return bl_fail(error,
                       "an uplink packet would be too %s: change frame_symbols or user_subchannels",
                       l->lowest_mcs > BL_MCS_QPSK_3_4 ? "short" : "long");
    return bl_arena_check(arena, error);
}

/* The packet is the longest whose frame ends a symbol before the run does. */
static bool fit_cdma(bl_layout *l, bl_arena *arena, bl_error *error)
{
    const bl_cell_profile *c = &l->profile.cell;
    if (!bl_layout_has_cdma(l))
        return !(c->ofdma_frames || c->cdma_frames || c->cdma_mcs) ||
               bl_fail(error, "ofdma_frames, cdma_frames and cdma_mcs need `uplink = mc-cdma`");
    if (!bl_profile_load(&l->cdma_profile, "mc-cdma", error))
        return false;
    const int n_codes = bl_profile_n_codes(&l->cdma_profile);
    const double run_s = (double)c->cdma_frames * l->n_frame / l->rate_hz;
    if (c->duplex == BL_DUPLEX_TDD)
        return bl_fail(error,
                       "an mc-cdma uplink needs fdd: its frames do not fit between downlinks");
    if (l->n_slots > n_codes)
        return bl_fail(
            error,
            "the cell would hold %d mobiles, but mc-cdma has %d codes: lower blocks or share",
            l->n_slots, n_codes);
    if (c->share > 1)
        return bl_fail(error, "an mc-cdma uplink needs share = 1: a mobile's block is its code");
    if (!bl_profile_has_mcs(&l->cdma_profile, c->cdma_mcs))
        return bl_fail(error, "cdma_mcs: mc-cdma has no %s", bl_mcs_name(c->cdma_mcs));
    if (run_s > max_run_s)
        return bl_fail(error, "cdma_frames last %g ms, but may last at most %g", 1e3 * run_s,
                       1e3 * max_run_s);
    const bl_cdma_format *f = bl_mc_cdma.format_create(arena, &l->cdma_profile);
    if (!bl_arena_check(arena, error))
        return false;
    const int n_free = c->cdma_frames * l->n_frame - l->uplink_at - l->n_symbol;
    for (int n_bytes = f->frame.packing.max_packet_bytes; n_bytes >= BL_MIN_UPLINK_BYTES;
         n_bytes--) {
        const bl_packet packet = {.n_bytes = n_bytes, .mcs = c->cdma_mcs};
        l->cdma_packet_bytes = n_bytes;
        l->n_cdma_samples = bl_cdma_n_symbols(&f->frame, &packet) * f->n_symbol;
        if (l->n_cdma_samples <= n_free)
            return true;
    }
    return bl_fail(
        error,
        "the shortest mc-cdma frame has %d samples, and %d frame(s) leave %d: raise cdma_frames",
        l->n_cdma_samples, c->cdma_frames, n_free);
}

bool bl_layout_init(bl_layout *l, bl_arena *arena, const bl_profile *profile, bl_error *error)
{
    if (profile->waveform != BL_WAVEFORM_OFDMA)
        return bl_fail(error, "a cell needs the ofdma profile, not %s", bl_profile_name(profile));
    if (!bl_cdma_profile_check(profile, error) || !bl_scheme_check_profile(profile, error) ||
        !bl_ofdm_profile_check(profile, error))
        return false;
    *l = (bl_layout){.profile = bl_ofdma_profile_resolve(profile),
                     .grid = bl_ofdm_format(arena, profile)};
    l->rate_hz = bl_ofdma_rate_hz(&l->profile);
    if (!bl_arena_check(arena, error) || !divide_band(l, error) || !divide_time(l, error) ||
        !make_tables(l, arena, error) || !fit_cdma(l, arena, error))
        return false;
    /* The other keys are the base's alone, or show in whether the downlink decodes at all. */
    uint8_t facts[12];
    bl_put_le(facts, l->profile.cell.frame_symbols, 2);
    bl_put_le(facts + 2, l->width, 2);
    bl_put_le(facts + 4, (uint64_t)llround(l->profile.cell.uplink_offset_hz / 1e3), 4);
    facts[8] = (uint8_t)(l->profile.dense_pilots | l->profile.differential << 1);
    facts[9] = (uint8_t)l->profile.cell.ofdma_frames;
    facts[10] = (uint8_t)l->profile.cell.cdma_frames;
    facts[11] = (uint8_t)l->profile.cell.cdma_mcs;
    /* The last bytes count only where set: mobiles that know nothing of them can still join. */
    l->signature = bl_crc16(facts, bl_layout_has_cdma(l) ? sizeof facts : facts[8] ? 9 : 8);
    return true;
}
