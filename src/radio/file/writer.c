/* Transmitting into recordings and pipes. */
#include "radio/driver.h"

#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"
#include "radio/sample_format.h"
#include "radio/sigmf.h"

#include <string.h>
#include <unistd.h>

enum { BUFFER_SAMPLES = 4096 };

typedef struct {
    bl_output data, meta_file;
    bl_sigmf meta;
} sink;

typedef struct {
    sink sinks[BL_MAX_ANTENNAS];
    int n_sinks;
    void *buffer;
} writer;

static bool write_files(bl_device *device, const bl_cf32 *const *channels, size_t n_samples,
                        bl_error *error)
{
    writer *w = device->state;
    for (sink *s = w->sinks; s < w->sinks + w->n_sinks; channels += s++->meta.n_channels) {
        /* The metadata goes first, so that whatever stops the writing leaves a recording. */
        if (s->meta_file.file) {
            if (!bl_output_close(&s->meta_file, error) ||
                !bl_sigmf_write(&s->meta, s->meta_file.path, error))
                return false;
        }
        for (size_t done = 0; done < n_samples; done += BUFFER_SAMPLES) {
            const size_t n = BL_MIN(n_samples - done, BUFFER_SAMPLES);
            const bl_cf32 *parts[BL_MAX_ANTENNAS];
            for (int c = 0; c < s->meta.n_channels; c++)
                parts[c] = channels[c] + done;
            bl_pack_samples(w->buffer, parts, s->meta.format, s->meta.n_channels, n);
            bl_output_write(&s->data, w->buffer,
                            n * s->meta.n_channels * bl_sample_bytes(s->meta.format));
        }
        if (!bl_output_flush(&s->data, error))
            return false;
    }
    return true;
}

static bool close_files(bl_device *device, bl_error *error)
{
    writer *w = device->state;
    bool ok = true;
    for (sink *s = w->sinks; s < w->sinks + w->n_sinks; s++) {
        ok &= bl_output_close(&s->meta_file, error);
        ok &= bl_output_close(&s->data, error);
    }
    return ok;
}

static bool open_sink(bl_device *device, sink *s, const char *path, bl_error *error)
{
    const char *meta_path = NULL, *data_path = path;
    if (!device->config->format && bl_path_names_container(path))
        return bl_fail(error,
                       "%s would hold raw samples in spite of its name: write NAME.sigmf-meta, or "
                       "give {{format}}",
                       path);
    if (bl_sigmf_paths(device->arena, path, &meta_path, &data_path))
        device->paths[device->n_paths++] = meta_path;
    device->paths[device->n_paths++] = data_path;
    if (!strcmp(path, "-") && isatty(STDOUT_FILENO))
        return bl_fail(error, "standard output is a terminal: pipe the samples somewhere");
    if (!bl_arena_check(device->arena, error) || !bl_output_open(&s->meta_file, meta_path, error) ||
        !bl_output_open(&s->data, data_path, error))
        return false;
    setvbuf(s->data.file, NULL, _IONBF, 0); /* so that each write ends on a whole sample */
    return true;
}

bool bl_file_open_writer(bl_device *device, char *where, const bl_radio_config *c, bl_error *error)
{
    char *paths[BL_MAX_ANTENNAS];
    const int n_paths = bl_file_list(where, paths, error);
    writer *w = device->state = BL_NEW(device->arena, writer, 1);
    if (n_paths < 0 || !bl_arena_check(device->arena, error))
        return false;
    device->write = write_files;
    device->close = close_files;
    bl_radio_info *info = &device->info;
    *info = (bl_radio_info){.format = c->format ? c->format : bl_format_from_path(paths[0]),
                            .n_channels = c->n_channels ? c->n_channels : n_paths,
                            .rate_hz = c->rate_hz ? c->rate_hz : c->default_rate_hz,
                            .freq_hz = c->freq_hz};
    info->n_tx_channels = info->n_channels;
    info->format_assumed = !info->format;
    info->format = info->format ? info->format : BL_FORMAT_CF32;
    if (n_paths > 1 && n_paths != info->n_channels)
        return bl_fail(error, "%d files were named for %d channel(s)", n_paths, info->n_channels);
    w->buffer = BL_NEW(device->arena, uint8_t,
                       BUFFER_SAMPLES * bl_sample_bytes(info->format) * info->n_channels);
    for (int i = 0; i < n_paths; i++) {
        sink *s = &w->sinks[w->n_sinks++];
        s->meta =
            (bl_sigmf){.format = info->format,
                       .n_channels = info->n_channels / n_paths,
                       .rate_hz = info->rate_hz,
                       .signal_rate_hz = c->signal_rate_hz != info->rate_hz ? c->signal_rate_hz : 0,
                       .freq_hz = info->freq_hz};
        if (!open_sink(device, s, paths[i], error))
            return false;
    }
    return true;
}
