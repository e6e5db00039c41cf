/* The receiver's life, and the radio thread's side of the sample ring. */
#include "pipeline/pipeline.h"

#include "array/equalizer.h"
#include "array/geometry.h"
#include "core/error.h"
#include "core/numeric.h"
#include "modem/modem.h"
#include "radio/driver.h"
#include "waveform/detail.h"

#include <string.h>

enum {
    N_RESULT_SLOTS = 256, /* a span of short frames */
    N_LIVE_SLOTS = 64,    /* there no worker is far ahead */
    N_GAP_SLOTS = 1024,
    /* Long against a frame, because a span's first frame is searched for through the one before it.
     */
    SPAN_SAMPLES = 1 << 17,
    USUAL_WORKER_SAMPLES = 72 << 10,
    /* After a gap the search may look back as well, and growing then would cost page faults. */
    LIVE_WORKER_SAMPLES = 128 << 10,
    /* Of the ring, over all antennas. It holds two spans at least. */
    MIN_LIVE_VALUES = 1 << 22,
    MAX_RING_VALUES = 1 << 23,
};

bl_rx_config bl_rx_defaults(void)
{
    bl_rx_config config = {.n_antennas = 1, .user = -1, .n_threads = 1};
    bl_profile_load(&config.profile, "ofdm", NULL);
    config.rate_hz = bl_profile_rate_hz(&config.profile);
    return config;
}

static bool check(const bl_rx_config *c, bl_error *error)
{
    if (c->n_antennas < 1 || c->n_antennas > BL_MAX_ANTENNAS)
        return bl_fail(error, "the receiver takes 1 to %d antennas, not %d", BL_MAX_ANTENNAS,
                       c->n_antennas);
    if (c->n_threads < 1 || c->n_threads > BL_MAX_THREADS)
        return bl_fail(error, "the receiver takes 1 to %d threads, not %d", BL_MAX_THREADS,
                       c->n_threads);
    if (!(c->rate_hz > 0 && c->rate_hz <= BL_MAX_RATE_HZ))
        return bl_fail(error, "the sample rate must be positive, and at most %g Hz",
                       BL_MAX_RATE_HZ);
    if (!bl_combiner_rule_of(c->combiner))
        return bl_fail(error, "unknown combiner");
    if ((unsigned)c->cfo_tracker > BL_CFO_BLIND)
        return bl_fail(error, "unknown carrier offset tracker");
    if ((unsigned)c->detail > BL_DETAIL_ALL)
        return bl_fail(error, "unknown kind of detail");
    if (!bl_geometry_check(&c->array.geometry, error) ||
        !bl_chains_check(&c->array.chains, c->n_antennas, error))
        return false;
    if (c->user < BL_EVERY_USER || c->user > UINT8_MAX)
        return bl_fail(error, "the user must be from 0 to %d, or -1 for all", UINT8_MAX);
    return bl_array_check(&c->array, c->combiner, c->n_antennas, error) &&
           bl_profile_check(&c->profile, error);
}

static void init_stage(bl_stage_thread *stage, bl_rx *rx, bool (*step)(bl_stage_thread *))
{
    stage->rx = rx;
    stage->step = step;
    bl_wakeup_init(&stage->wakeup);
}

static bool build_worker(bl_rx *rx, bl_worker *w, const bl_waveform *waveform, const void *format,
                         bool whitens, bl_error *error)
{
    const bl_rx_config *c = &rx->config;
    init_stage(&w->thread, rx, bl_worker_step);
    bl_ring_init(&w->slots, &rx->arena,
                 c->live        ? N_LIVE_SLOTS
                 : rx->threaded ? N_RESULT_SLOTS
                                : 1,
                 sizeof(bl_slot));
    if (c->detail)
        bl_detail_init(&w->detail, &rx->arena, c->n_antennas, rx->extent.n_cells);
    if (c->detail == BL_DETAIL_ALL)
        bl_detail_init_rest(&w->detail, &rx->arena, rx->extent.n_cells,
                            !bl_waveform_is_cdma(c->profile.waveform));
    const size_t n_usual = c->live ? LIVE_WORKER_SAMPLES : USUAL_WORKER_SAMPLES;
    return bl_growing_ring_map(&w->ring, c->n_antennas,
                               BL_MAX(n_usual, rx->origin + 4 * BL_BLOCK_SAMPLES),
                               bl_search_n_held(&rx->extent) + 2 * BL_BLOCK_SAMPLES, error) &&
           bl_search_open(&w->search, &rx->arena, waveform, format, c, whitens, &w->ring.samples,
                          error);
}

static size_t ring_samples(const bl_rx *rx)
{
    const bl_rx_config *c = &rx->config;

    const size_t n_busy =
        BL_MIN((size_t)(c->n_threads + 1) * rx->n_span, MAX_RING_VALUES / (size_t)c->n_antennas);
    return BL_MAX(BL_MAX(n_busy, 2 * rx->n_span),
                  c->live ? MIN_LIVE_VALUES / (size_t)c->n_antennas : 0);
}

static bool build(bl_rx *rx, bool whitens, bl_error *error)
{
    const bl_rx_config *c = &rx->config;
    const bl_waveform *waveform = bl_waveform_of(&c->profile);
    bl_arena *arena = &rx->arena;
    const void *format = waveform->format_create(arena, &c->profile);
    rx->workers = BL_NEW(arena, bl_worker, c->n_threads);
    if (!bl_arena_check(arena, error) || !waveform->check_rx(format, c, error))
        return false;
    if (c->user == BL_EVERY_USER && waveform->every_user)
        waveform = waveform->every_user;
    bl_wakeup_init(&rx->space_wakeup);
    init_stage(&rx->output_thread, rx, bl_output_step);
    bl_ring_init(&rx->gaps, arena, N_GAP_SLOTS, sizeof(bl_gap));
    rx->radio.discard = BL_NEW(arena, bl_cf32, c->live ? BL_BLOCK_SAMPLES * c->n_antennas : 0);
    rx->extent = waveform->extent(format);
    rx->origin = bl_search_n_behind(&rx->extent);
    rx->n_span = BL_MAX(SPAN_SAMPLES, bl_round_up(8 * rx->extent.n_ahead, BL_BLOCK_SAMPLES));
    if (!bl_arena_check(arena, error) ||
        (rx->threaded && !bl_samples_map(&rx->samples, c->n_antennas, ring_samples(rx), error)))
        return false;
    if (c->live)
        bl_samples_touch(&rx->samples);
    for (int i = 0; i < c->n_threads; i++)
        if (!build_worker(rx, &rx->workers[i], waveform, format, whitens, error))
            return false;
    return true;
}

static bool start(bl_rx *rx, bl_error *error)
{

    while (bl_ring_peek(&rx->gaps))
        bl_ring_pop(&rx->gaps);
    rx->stats = (bl_rx_stats){.ok_sinr_db = NAN, .bad_sinr_db = NAN, .bad_antenna_sinr_db = NAN};
    BL_SHOW_STATS(rx, n_samples, antennas);
    atomic_store(&rx->wants_detail, false);
    rx->past_first = false;
    memset(&rx->output, 0, sizeof rx->output);
    rx->radio.n_lost = rx->radio.n_lost_told = 0;
    atomic_store(&rx->head, rx->origin);
    atomic_store(&rx->input_end, UINT64_MAX);
    for (int i = 0; i < rx->config.n_threads; i++)
        bl_worker_start(&rx->workers[i]);
    rx->radio.finished = !bl_threads_start(rx, error);
    if (rx->radio.finished)
        bl_threads_join(rx);
    return !rx->radio.finished;
}

static void release(bl_rx *rx)
{
    for (int i = 0; rx->workers && i < rx->config.n_threads; i++) {
        bl_search_close(&rx->workers[i].search);
        bl_growing_ring_unmap(&rx->workers[i].ring);
    }
    bl_samples_unmap(&rx->samples);
    bl_arena_free(&rx->arena);
}

bl_rx *bl_rx_create(const bl_rx_config *config, bl_error *error)
{
    return BL_GIVEN(error, config) ? bl_pipeline_create(config, true, error) : NULL;
}

bl_rx *bl_pipeline_create(const bl_rx_config *config, bool whitens, bl_error *error)
{
    bl_rx *rx = check(config, error) ? bl_arena_object(sizeof *rx, error) : NULL;
    if (!rx)
        return NULL;
    rx->config = *config;

    rx->threaded = config->n_threads > 1 || config->live;
    if (build(rx, whitens, error) && start(rx, error))
        return rx;
    release(rx);
    return NULL;
}

bool bl_pipeline_combine(bl_rx *rx, bl_own_combiner *combiner, bl_error *error)
{
    const bl_rx_config *c = &rx->config;
    const bl_waveform *waveform = bl_waveform_of(&c->profile);
    if (!waveform->decoder_combine || c->profile.dense_pilots || c->profile.scheme)
        return bl_fail(error,
                       "a combiner of your own needs the ofdm or wifi profile, without dense "
                       "pilots or a {{scheme}}: only there does a frame have one set of weights");
    if (c->combiner != BL_COMBINER_MAX_SINR)
        return bl_fail(error, "give either {{combiner}} or a function, not both");
    for (int i = 0; i < c->n_threads; i++)
        waveform->decoder_combine(rx->workers[i].search.decoder, &rx->arena, combiner);
    return bl_arena_check(&rx->arena, error);
}

void bl_rx_set_owner(bl_rx *rx, bl_rx_owner *owner)
{
    rx->owner = owner;
}

bl_rx_owner *bl_rx_get_owner(const bl_rx *rx)
{
    return rx->owner;
}

static bool takes_samples(const bl_rx *rx, bl_error *error)
{
    return !rx->owner || !rx->owner->has_radio ||
           bl_fail_as(STATE, error, "this receiver reads its own {{radio}}");
}

void bl_pipeline_destroy(bl_rx *rx)
{
    if (!rx)
        return;
    bl_pipeline_finish(rx, NULL);
    release(rx);
}

void bl_rx_destroy(bl_rx *rx)
{
    if (rx && rx->owner)
        rx->owner->destroy(rx->owner);
    else
        bl_pipeline_destroy(rx);
}

bool bl_rx_set_chains(bl_rx *rx, const bl_chains *chains, bl_error *error)
{
    if (!BL_GIVEN(error, rx && chains))
        return false;
    if (rx->stats.n_samples)
        return bl_fail_as(STATE, error, "a calibration must come before the first sample");
    if (!bl_chains_check(chains, rx->config.n_antennas, error))
        return false;
    rx->config.array.chains = *chains;
    return true;
}

static size_t room(bl_rx *rx)
{
    return rx->threaded ? rx->samples.capacity - BL_MIN(bl_ring_in_use(rx), rx->samples.capacity)
                        : BL_BLOCK_SAMPLES;
}

/* Points at where up to n_wanted samples go. Without `wait`, returns 0 if they do not all fit. */
static size_t reserve(bl_rx *rx, size_t n_wanted, bool wait, bl_cf32 **antennas)
{
    const size_t n = BL_MIN(n_wanted, BL_BLOCK_SAMPLES);
    while (wait && room(rx) < n)
        bl_wakeup_wait(&rx->space_wakeup);
    if (room(rx) < n)
        return 0;
    for (int a = 0; a < rx->config.n_antennas; a++)
        antennas[a] = bl_samples_at(rx->threaded ? &rx->samples : &rx->workers->ring.samples, a,
                                    atomic_load(&rx->head));
    return n;
}

static void commit(bl_rx *rx, size_t n_samples)
{
    /* With no slot free, the loss is told with the next block: late, but never left out. */
    bl_gap *gap = rx->radio.n_lost != rx->radio.n_lost_told ? bl_ring_claim(&rx->gaps) : NULL;
    if (gap) {
        *gap = (bl_gap){atomic_load(&rx->head), rx->radio.n_lost};
        bl_ring_push(&rx->gaps);
        rx->radio.n_lost_told = rx->radio.n_lost;
    }
    atomic_fetch_add(&rx->head, n_samples);
    BL_SHOW_STATS(rx, n_samples, n_triggers);
    bl_threads_wake(rx);
}

static void lose(bl_rx *rx, bl_stage stage, uint64_t n_samples)
{
    rx->stats.n_dropped[stage] += n_samples;
    rx->radio.n_lost += n_samples;
    BL_SHOW_STATS(rx, n_dropped, n_triggers);
}

/* A full ring is the fault of the last stage that has work waiting. */
static bl_stage slowest_stage(bl_rx *rx)
{
    bl_ring *slots = &rx->workers[rx->output.span % rx->config.n_threads].slots;
    return bl_ring_fill(slots) > 1 ? BL_STAGE_OUTPUT : BL_STAGE_DECODE;
}

void bl_pipeline_gap(bl_rx *rx, uint64_t n_samples)
{
    if (!rx->radio.finished)
        lose(rx, BL_STAGE_RADIO, n_samples);
}

void bl_rx_gap(bl_rx *rx, uint64_t n_samples)
{
    if (BL_GIVEN(NULL, rx) && takes_samples(rx, NULL))
        bl_pipeline_gap(rx, n_samples);
}

void bl_rx_push(bl_rx *rx, const bl_cf32 *const *antennas, size_t n_samples)
{
    if (!BL_GIVEN(NULL, rx && (!n_samples || bl_has_channels(antennas, rx->config.n_antennas))) ||
        !takes_samples(rx, NULL))
        return;
    for (size_t done = 0, n = 0; done < n_samples && !rx->radio.finished; done += n) {
        bl_cf32 *to[BL_MAX_ANTENNAS];
        n = reserve(rx, n_samples - done, !rx->config.live, to);
        if (!n) {
            lose(rx, slowest_stage(rx), n_samples - done);
            return;
        }
        for (int a = 0; a < rx->config.n_antennas; a++)
            memcpy(to[a], antennas[a] + done, n * sizeof(bl_cf32));
        rx->stats.n_samples += n;
        commit(rx, n);
    }
}

bool bl_rx_pull(bl_rx *rx, bl_radio *radio, size_t max_samples, bl_radio_block *block,
                bl_error *error)
{
    return BL_GIVEN(error, rx && radio && block) && takes_samples(rx, error) &&
           bl_pipeline_pull(rx, radio, max_samples, block, error);
}

bool bl_pipeline_pull_file(bl_rx *rx, bl_radio *radio, size_t max_samples, bl_radio_block *block,
                           bl_error *error)
{
    if (!rx->file && (rx->stats.n_samples || !bl_radio_lend(radio, &rx->file_at)))
        return bl_pipeline_pull(rx, radio, max_samples, block, error);
    if (!rx->file)
        rx->file = radio;
    /* No further ahead than keeps every worker busy, so that an interruption is quick. */
    const size_t n_ahead = (size_t)(rx->config.n_threads + 2) * rx->n_span;
    while (rx->threaded && bl_ring_in_use(rx) > n_ahead)
        bl_wakeup_wait(&rx->space_wakeup);
    if (!bl_radio_pass(radio, BL_MIN(max_samples, 4 * BL_BLOCK_SAMPLES), block, error))
        return false;
    rx->stats.n_samples += block->n_samples;
    commit(rx, block->n_samples);
    return true;
}

bool bl_pipeline_pull(bl_rx *rx, bl_radio *radio, size_t max_samples, bl_radio_block *block,
                      bl_error *error)
{
    const int n_channels = bl_radio_get_info(radio)->n_channels;
    *block = (bl_radio_block){.ended = rx->radio.finished};
    if (n_channels != rx->config.n_antennas)
        return bl_fail(error, "the radio has %d channels, but the receiver %d antennas", n_channels,
                       rx->config.n_antennas);
    if (block->ended || !max_samples)
        return true;
    bl_cf32 *to[BL_MAX_ANTENNAS];
    const bool has_room =
        reserve(rx, max_samples, !rx->config.live || !bl_radio_get_info(radio)->live, to) > 0;
    for (int a = 0; !has_room && a < n_channels; a++)
        to[a] = rx->radio.discard + a * BL_BLOCK_SAMPLES;
    if (!bl_radio_read(radio, to, BL_MIN(max_samples, BL_BLOCK_SAMPLES), block, error))
        return false;
    lose(rx, BL_STAGE_RADIO, block->n_lost);
    if (!has_room) {
        lose(rx, slowest_stage(rx), block->n_samples);
    } else {
        rx->stats.n_samples += block->n_samples;
        commit(rx, block->n_samples);
    }
    return true;
}

void bl_pipeline_finish(bl_rx *rx, bl_rx_stats *stats)
{
    if (!rx->radio.finished) {
        atomic_store(&rx->input_end, atomic_load(&rx->head));
        bl_threads_join(rx);
        bl_read_meters(rx);
        rx->radio.finished = true;
    }
    if (stats)
        *stats = rx->stats;
}

void bl_rx_finish(bl_rx *rx, bl_rx_stats *stats)
{
    if (!BL_GIVEN(NULL, rx))
        return;
    if (rx->owner)
        rx->owner->finish(rx->owner);
    bl_pipeline_finish(rx, stats);
}

bool bl_rx_reset(bl_rx *rx, bl_error *error)
{
    if (!BL_GIVEN(error, rx))
        return false;
    if (rx->owner)
        return bl_fail_as(STATE, error, "a receiver from bl_rx_open runs once: open another");
    bl_rx_finish(rx, NULL);
    return start(rx, error);
}

void bl_pipeline_set_idle(bl_rx *rx, int user, bool is_idle)
{
    const bl_search *search = &rx->workers[0].search;
    search->waveform->set_idle(search->finder, user, is_idle);
}
