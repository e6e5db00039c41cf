/*
 * The sync stage of an OFDM burst: detection, acquisition and the header. Unless it is moved on,
 * it keeps searching inside the frames that it has found, so one that was cut short hides nothing.
 */
#include "waveform/ofdm/ofdm.h"

#include "core/numeric.h"
#include "waveform/ofdm/burst.h"
#include "waveform/ofdm/header_rx.h"
#include "waveform/ofdm/ht.h"

#include <string.h>

/* A preamble that has been confirmed. */
typedef struct {
    uint64_t start;
    uint64_t peak; /* where a period of its sync field appeared to start */
    bool read;     /* its header too */
} detection;

/* Empirical: a duplicate is missed only if more preambles than this overlap. */
enum { N_DETECTIONS = 4 };

typedef struct {
    const bl_format *format;
    int user;
    double rate_hz;
    bl_burst burst;
    bl_preamble_detector detector;
    bl_acquisition acquisition;
    bl_ofdm_header_rx header;
    detection detections[N_DETECTIONS]; /* the latest, since two senders' preambles may overlap */
    int next_detection;
    bool met_damage; /* a header, since the last seek */
} finder;

static int n_lookahead(const bl_format *f)
{
    const int n_known = bl_format_length(f, bl_format_n_known(f));
    return bl_acquisition_reach(&f->preamble) + n_known + bl_demodulator_margin(f, n_known);
}

bl_extent bl_ofdm_extent(const void *format)
{
    const bl_format *f = format;
    const int n_longest = bl_format_length(f, f->max_symbols);
    const int margin = bl_demodulator_margin(f, n_longest);
    const bl_format *densest = f->is_802_11 ? bl_ht_grid(f) : f;
    /* wifi is timed on its sync field, which follows the STF; ofdm, on what follows. */
    const int n_lead = f->preamble.sync_at ? f->preamble.sync_at : f->preamble.n_sync;
    return (bl_extent){.n_lead = (size_t)n_lead,
                       .n_behind = (size_t)bl_acquisition_reach(&f->preamble) + margin,
                       .n_ahead = (size_t)bl_preamble_detector_span(&f->preamble) + n_lookahead(f) +
                                  f->preamble.n_sync + margin,
                       .n_longest = (size_t)n_longest + 2 * (size_t)margin,
                       .n_cells = (size_t)(densest->max_symbols + 2 * BL_MAX_STREAMS) *
                                  densest->n_used * (f->is_802_11 ? BL_MAX_STREAMS : 1),
                       .n_aggregate_bytes = (size_t)f->max_aggregate_bytes,
                       .n_known = (size_t)bl_format_length(f, bl_format_n_known(f)),
                       .n_search = (size_t)bl_preamble_detector_span(&f->preamble) + n_lookahead(f),
                       .n_spare = 3 * f->n_prefix / 4};
}

void *bl_ofdm_finder_create(bl_arena *arena, const void *format, const bl_rx_config *config)
{
    const bl_format *f = format;
    const bl_preamble *p = &f->preamble;
    finder *x = BL_NEW(arena, finder, 1);
    if (!x)
        return NULL;
    *x = (finder){.format = f, .user = config->user, .rate_hz = config->rate_hz};
    bl_burst_init(&x->burst, arena, f);
    const double range_subcarriers = config->cfo_range_subcarriers > 0
                                         ? config->cfo_range_subcarriers
                                         : f->default_cfo_subcarriers;
    bl_preamble_detector_init(&x->detector, arena, p, config->n_antennas,
                              (int)ceil(range_subcarriers * p->window / f->n_fft));
    if (arena->failed)
        return NULL;
    bl_acquisition_init(&x->acquisition, arena, &x->detector);
    bl_ofdm_header_rx_init(&x->header, arena, f, config);
    return arena->failed ? NULL : x;
}

void bl_ofdm_finder_seek(void *object, uint64_t index, bl_seek how)
{
    finder *x = object;
    bl_preamble_detector_start(&x->detector, index, how.brief);
    x->header.whitened = how.whitened;
    x->met_damage = false;
}

void bl_ofdm_finder_start(void *object, uint64_t index)
{
    finder *x = object;
    bl_ofdm_finder_seek(x, index, (bl_seek){0});
    x->detector.busy_until = 0;
    memset(x->detections, 0, sizeof x->detections);
}

bool bl_ofdm_finder_doubts(const void *object)
{
    const finder *x = object;
    return x->met_damage || x->detector.leaks;
}

uint64_t bl_ofdm_finder_position(const void *object)
{
    return ((const finder *)object)->detector.group_index;
}

static void make_job(finder *x, const bl_format *f, const bl_samples *samples,
                     bl_sync_estimate sync, const bl_packet *packet, bl_job *job)
{
    bl_ofdm_header_rx_refine(&x->header, samples, &sync);
    const int n_samples = bl_format_length(f, bl_format_n_symbols(f, packet));
    const int margin = bl_demodulator_margin(f, n_samples);
    const bool wanted = x->user < 0 || x->user == packet->user;
    *job = (bl_job){.start = sync.start,
                    .end = sync.start + n_samples + margin,
                    .frame = {.status = wanted ? BL_FRAME_BAD_CRC : BL_FRAME_SKIPPED,
                              .n_samples = n_samples,
                              .packet = *packet,
                              .n_branches = 2 * f->branches.n_paired,
                              .mode = f->mode,
                              .skip_reason = wanted ? BL_SKIP_NONE : BL_SKIP_OTHER_USER,
                              .cfo_hz = sync.cfo_cycles * x->rate_hz}};
    x->detector.busy_until = sync.start + n_samples;
    memcpy(job->sync, &sync, sizeof sync);
}

/* Its length is not worked out, so the search goes on inside it. */
static void make_greenfield_job(const finder *x, const bl_sync_estimate *sync, bl_job *job)
{
    const int n_samples = bl_format_length(x->format, x->format->n_training + BL_HT_SIG_SYMBOLS);
    *job = (bl_job){.start = sync->start,
                    .end = sync->start + n_samples,
                    .frame = {.status = BL_FRAME_SKIPPED,
                              .skip_reason = BL_SKIP_GREENFIELD,
                              .n_samples = n_samples,
                              .mode.n_streams = 1,
                              .cfo_hz = sync->cfo_cycles * x->rate_hz}};
}

/* Whether a trigger is just another look at a preamble, or its echo, that has been dealt with. */
static bool is_duplicate(const finder *x, const bl_trigger *trigger)
{
    const bl_preamble *p = &x->format->preamble;
    for (const detection *s = x->detections; s < x->detections + N_DETECTIONS; s++) {
        if (!s->read || trigger->index >= s->start + p->sync_at + p->n_sync)
            continue;
        const int apart =
            bl_wrap((int)(int64_t)(trigger->index + trigger->delay - s->peak), p->period);
        if (x->format->is_802_11 || BL_MIN(apart, p->period - apart) <= p->max_delay)
            return true;
    }
    return false;
}

static detection *detection_at(finder *x, uint64_t start)
{
    const bl_preamble *p = &x->format->preamble;
    const uint64_t tolerance = x->format->is_802_11 ? p->n_sync : 2 * p->max_delay;
    for (detection *s = x->detections; s < x->detections + N_DETECTIONS; s++)
        if (start < s->start + tolerance && s->start < start + tolerance)
            return s;
    return NULL;
}

bool bl_ofdm_find(void *object, const bl_samples *samples, uint64_t end, bl_job *job,
                  bl_rx_stats *stats)
{
    finder *x = object;
    const uint64_t n_ahead = n_lookahead(x->format);
    bl_trigger trigger;
    while (end > n_ahead &&
           bl_preamble_detector_next(&x->detector, samples, end - n_ahead, &trigger)) {
        if (is_duplicate(x, &trigger))
            continue;
        stats->n_triggers++;
        bl_arrival arrival;
        if (!bl_acquire(&x->acquisition, samples, &trigger, &arrival))
            continue;
        detection *seen = detection_at(x, arrival.start);
        bl_sync_estimate sync;
        if (seen && seen->read)
            continue;
        const bool is_burst = bl_ofdm_header_rx_sync(&x->header, samples, &arrival, &sync);
        if (!is_burst && !bl_ofdm_header_rx_is_greenfield(&x->header, samples, &sync))
            continue;
        if (!seen) {
            seen = &x->detections[x->next_detection];
            x->next_detection = (x->next_detection + 1) % N_DETECTIONS;
            stats->n_detected++;
        }
        if (!is_burst) {
            *seen = (detection){arrival.start, trigger.index + trigger.delay, true};
            stats->n_headers_ok++;
            make_greenfield_job(x, &sync, job);
            return true;
        }
        bl_packet packet = {0};
        const bl_header_status status = bl_ofdm_header_rx_read(&x->header, samples, &sync, &packet);
        *seen =
            (detection){arrival.start, trigger.index + trigger.delay, status != BL_HEADER_DAMAGED};
        x->met_damage |= status == BL_HEADER_DAMAGED;
        const bl_format *own =
            status == BL_HEADER_OK
                ? bl_burst_format(&x->burst, x->format, &x->header.mode, packet.mcs, NULL)
                : NULL;
        stats->n_headers_unsupported += status != BL_HEADER_DAMAGED && !own;
        if (own) {
            stats->n_headers_ok++;
            make_job(x, own, samples, sync, &packet, job);
            return true;
        }
    }
    return false;
}
