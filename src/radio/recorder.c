#include "radio/recorder.h"

#include "core/error.h"
#include "core/numeric.h"
#include "core/text.h"
#include "core/thread.h"
#include "core/wakeup.h"
#include "radio/radio.h"
#include "radio/sample_format.h"
#include "radio/sigmf.h"

#include <string.h>
#include <unistd.h>

enum { SLOT_SAMPLES = 8192, RING_BYTES = 32 << 20, MAX_GAPS = 100000, MAX_DATES = 100000 };

typedef struct {
    uint64_t n_lost; /* just before these */
    size_t n_samples;
    bl_cf32 samples[]; /* [channel][SLOT_SAMPLES] */
} slot;

struct bl_recorder {
    bl_arena arena;
    bl_radio *radio;
    bl_ring ring;
    bl_wakeup has_work, has_room;
    atomic_bool closing, failed;
    pthread_t thread;
    bool running;

    slot *filling; /* the radio thread's */
    uint64_t n_lost, n_dropped;

    bl_output data, meta_file; /* the disk thread's */
    bl_sigmf meta;
    char started[40];
    bl_sigmf_date own_date;
    size_t n_dates;     /* in meta.dates, which counts only those that the samples have reached */
    uint64_t n_missing; /* over all gaps */
    void *packed;
    uint64_t n_samples;
    bl_error error;
};

/* Old samples stay until the first write, which comes after that of the metadata. */
static bool begin(bl_recorder *r)
{
    bl_text_now(r->started, sizeof r->started);
    return bl_output_close(&r->meta_file, &r->error);
}

static bool add_gap(bl_recorder *r, uint64_t n_lost)
{
    if (r->meta.n_gaps == MAX_GAPS)
        return bl_fail_as(IO, &r->error, "the recording has reached its limit of %d gaps",
                          MAX_GAPS);
    r->meta.gaps[r->meta.n_gaps++] = (bl_sigmf_gap){r->n_samples, n_lost};
    r->n_missing += n_lost;
    return true;
}

/* Returns the date of the slot's first sample, or NULL. */
static const char *reach_dates(bl_recorder *r, const slot *s)
{
    const char *first = NULL;
    for (; r->meta.n_dates < r->n_dates; r->meta.n_dates++) {
        const bl_sigmf_date *date = &r->meta.dates[r->meta.n_dates];
        if (date->index >= r->n_samples + s->n_samples)
            break;
        first = date->index == r->n_samples ? date->text : first;
    }
    return first;
}

static bool store(bl_recorder *r, const slot *s)
{
    const bool first = !r->data.started;
    const char *date = reach_dates(r, s), *path = r->meta_file.path;
    if ((first && !begin(r)) || (s->n_lost && !add_gap(r, s->n_lost)) ||
        (first ? !bl_sigmf_write(&r->meta, path, &r->error)
               : s->n_lost && !bl_sigmf_append_gap(&r->meta, r->n_missing, date, path, &r->error)))
        return false;
    const size_t sample_bytes = bl_sample_bytes(r->meta.format) * r->meta.n_channels;
    const bl_cf32 *channels[BL_MAX_ANTENNAS];
    for (int c = 0; c < r->meta.n_channels; c++)
        channels[c] = s->samples + c * SLOT_SAMPLES;
    bl_pack_samples(r->packed, channels, r->meta.format, r->meta.n_channels, s->n_samples);
    bl_output_write(&r->data, r->packed, s->n_samples * sample_bytes);
    if (bl_output_flush(&r->data, &r->error)) {
        r->n_samples += s->n_samples;
        return true;
    }
    /* A full disk may have taken part of a sample. */
    if (ftruncate(fileno(r->data.file), (off_t)(r->n_samples * sample_bytes)) == 0)
        bl_error_prefix(&r->error, "the recording ends after %ju samples", (uintmax_t)r->n_samples);
    return false;
}

static void *write_slots(void *argument)
{
    bl_recorder *r = argument;
    for (;;) {
        const bool closing = atomic_load(&r->closing);
        const slot *s = bl_ring_peek(&r->ring);
        if (!s && closing)
            return NULL;
        if (!s) {
            bl_wakeup_wait(&r->has_work);
            continue;
        }
        if (!atomic_load(&r->failed) && !store(r, s))
            atomic_store(&r->failed, true);
        bl_ring_pop(&r->ring);
        bl_wakeup_signal(&r->has_room);
    }
}

static void hand_over(bl_recorder *r)
{
    if (!r->filling)
        return;
    r->filling = NULL;
    bl_ring_push(&r->ring);
    bl_wakeup_signal(&r->has_work);
}

static bool take_slot(bl_recorder *r)
{
    while (!(r->filling = bl_ring_claim(&r->ring)) && !bl_radio_get_info(r->radio)->live)
        bl_wakeup_wait(&r->has_room);
    if (r->filling) {
        r->filling->n_lost = r->n_lost;
        r->filling->n_samples = r->n_lost = 0;
    }
    return r->filling != NULL;
}

static bool on_block(void *context, const bl_cf32 *const *channels, const bl_radio_block *block,
                     bl_error *error)
{
    bl_recorder *r = context;
    if (atomic_load(&r->failed))
        return bl_fail_as(IO, error, "%s", r->error.message);
    if (block->n_lost)
        hand_over(r);
    r->n_lost += block->n_lost;
    for (size_t done = 0, n = 0; done < block->n_samples; done += n) {
        n = block->n_samples - done;
        if (!r->filling && !take_slot(r)) {
            r->n_lost += n;
            r->n_dropped += n;
            continue;
        }
        slot *s = r->filling;
        n = BL_MIN(n, SLOT_SAMPLES - s->n_samples);
        for (int c = 0; c < r->meta.n_channels; c++)
            memcpy(s->samples + c * SLOT_SAMPLES + s->n_samples, channels[c] + done,
                   n * sizeof(bl_cf32));
        s->n_samples += n;
        if (s->n_samples == SLOT_SAMPLES)
            hand_over(r);
    }
    return true;
}

void bl_recorder_paths(bl_arena *arena, const char *path, const char **meta_path,
                       const char **data_path)
{
    if (bl_sigmf_paths(arena, path, meta_path, data_path))
        return;
    *meta_path = bl_arena_printf(arena, "%s.sigmf-meta", path);
    *data_path = bl_arena_printf(arena, "%s.sigmf-data", path);
}

static bool open_files(bl_recorder *r, const char *path, bl_error *error)
{
    const char *meta_path = NULL, *data_path = NULL;
    if (!strcmp(path, "-"))
        return bl_fail(error, "a recording is two files, so it cannot go to standard output");
    bl_recorder_paths(&r->arena, path, &meta_path, &data_path);
    if (!bl_arena_check(&r->arena, error) || !bl_output_open(&r->meta_file, meta_path, error) ||
        !bl_check_replaceable(meta_path, error) || !bl_output_open(&r->data, data_path, error))
        return false;
    setvbuf(r->data.file, NULL, _IONBF, 0);
    return true;
}

bl_recorder *bl_recorder_open(bl_radio *radio, const char *path, bl_sample_format format,
                              bl_error *error)
{
    const bl_radio_info *info = bl_radio_get_info(radio);
    bl_recorder *r = bl_arena_object(sizeof *r, error);
    if (!r)
        return NULL;
    const size_t slot_bytes = sizeof(slot) + sizeof(bl_cf32) * SLOT_SAMPLES * info->n_channels;
    /* Shifted samples are no longer whole numbers. */
    const double shift_hz = bl_radio_get_config(radio)->shift_hz;
    r->radio = radio;
    r->meta = (bl_sigmf){.format = format     ? format
                                   : shift_hz ? BL_FORMAT_CF32
                                              : info->format,
                         .n_channels = info->n_channels,
                         .rate_hz = info->rate_hz,
                         .freq_hz = info->freq_hz ? info->freq_hz + shift_hz : 0,
                         .signal_rate_hz =
                             info->signal_rate_hz != info->rate_hz ? info->signal_rate_hz : 0,
                         .unfinished = true,
                         .hardware = info->timed ? info->name : NULL,
                         .gaps = BL_NEW(&r->arena, bl_sigmf_gap, MAX_GAPS)};
    const bl_sigmf *source = radio->device.metadata;
    r->own_date.text = r->started;
    r->meta.dates = source ? source->dates : &r->own_date;
    r->n_dates = source ? BL_MIN(source->n_dates, MAX_DATES) : info->timed;
    r->packed =
        BL_NEW(&r->arena, char, bl_sample_bytes(r->meta.format) * SLOT_SAMPLES * info->n_channels);
    bl_ring_init(&r->ring, &r->arena, RING_BYTES / slot_bytes, slot_bytes);
    bl_wakeup_init(&r->has_work);
    bl_wakeup_init(&r->has_room);
    r->running =
        open_files(r, path, error) && bl_thread_start(&r->thread, "record", write_slots, r, error);
    if (!r->running) {
        bl_recorder_close(r, NULL, NULL);
        return NULL;
    }
    bl_radio_set_tap(radio, on_block, r);
    return r;
}

bool bl_recorder_close(bl_recorder *r, bl_recorder_stats *stats, bl_error *error)
{
    if (!r)
        return true;
    bl_radio_set_tap(r->radio, NULL, NULL);
    hand_over(r);
    atomic_store(&r->closing, true);
    bl_wakeup_signal(&r->has_work);
    if (r->running)
        pthread_join(r->thread, NULL);
    bool ok = !atomic_load(&r->failed);
    r->meta.unfinished = false;
    if (ok && r->data.started)
        ok = bl_sigmf_write(&r->meta, r->meta_file.path, &r->error);
    bl_output_close(&r->meta_file, NULL);
    ok = bl_output_close(&r->data, ok ? &r->error : NULL) && ok;
    if (!ok)
        bl_error_raise(BL_ERROR_IO, error, "%s", r->error.message);
    if (stats)
        *stats = (bl_recorder_stats){r->n_samples, r->n_dropped, r->meta.n_gaps};
    bl_arena_free(&r->arena);
    return ok;
}
