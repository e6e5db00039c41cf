/* WAV and RF64, with I on the left and Q on the right. */
#include "radio/capture.h"

#include "core/error.h"

#include <sndfile.h>
#include <string.h>

/* The format that holds such samples; unknown for the lossy codecs. */
static bl_sample_format format_of(const SF_INFO *info)
{
    switch (info->format & SF_FORMAT_SUBMASK) {
    case SF_FORMAT_PCM_U8:
        return BL_FORMAT_SC8;
    case SF_FORMAT_PCM_16:
        return BL_FORMAT_SC16;
    case SF_FORMAT_PCM_24:
    case SF_FORMAT_PCM_32:
    case SF_FORMAT_FLOAT:
        return BL_FORMAT_CF32;
    case SF_FORMAT_DOUBLE:
        return BL_FORMAT_CF64;
    default:
        return BL_FORMAT_UNKNOWN;
    }
}

/* libsndfile reads what there is of a short file, and says so only in its log. */
static bool is_short(SNDFILE *wav)
{
    char log[4096] = "", *rest = log;
    sf_command(wav, SFC_GET_LOG_INFO, log, sizeof log - 1);
    for (const char *line; (line = bl_text_next(&rest, "\n"));)
        if ((!strncmp(line, "data", 4) || !strncmp(line, "Riff size", 9)) &&
            strstr(line, "should be"))
            return true;
    return false;
}

bool bl_capture_add_wav(bl_capture *c, const bl_span *file, bl_error *error)
{
    bl_capture_stream *s = bl_capture_new_stream(c, file, error);
    if (!s)
        return false;
    SF_INFO info = {0};
    /* libsndfile closes the descriptor when it fails, whatever it is told, so it gets to own it. */
    s->wav = sf_open_fd(s->file.fd, SFM_READ, &info, SF_TRUE);
    s->file.fd = -1;
    if (!s->wav)
        return bl_fail_as(FORMAT, error, "%s is a WAV file, but a damaged one: %s", file->name,
                          sf_strerror(NULL));
    if (info.channels == 1)
        return bl_fail_as(FORMAT, error,
                          "%s has one channel, so it is real-valued, and a modem needs I and Q",
                          file->name);
    if (info.channels != 2)
        return bl_fail_as(FORMAT, error,
                          "%s has %d channels, and a WAV file must have two: I and Q", file->name,
                          info.channels);
    s->meta = (bl_sigmf){.format = format_of(&info),
                         .encoding = bl_format_encoding(BL_FORMAT_CF32),
                         .n_channels = 1};
    if (!s->meta.format)
        return bl_fail_as(FORMAT, error, "%s is compressed audio, not PCM or floating point",
                          file->name);
    if (!bl_capture_check_labels(c, s, file->name, error))
        return false;
    /* Programs made for audio often write a rate that a sound card would take. */
    const double rate_hz = c->device->config->rate_hz;
    s->meta.rate_hz = rate_hz ? rate_hz : info.samplerate;
    if (s->meta.rate_hz != info.samplerate)
        bl_capture_note(c, "{{rate}} overrides the WAV header's %d Hz.", info.samplerate);
    if (is_short(s->wav))
        bl_capture_note(c, "%s is not as long as its header says: it may be truncated.",
                        file->name);
    s->n_samples = (uint64_t)info.frames;
    return true;
}

ptrdiff_t bl_wav_read(bl_capture_stream *s, void *bytes, size_t n_bytes, bl_error *error)
{
    const sf_count_t n = sf_readf_float(s->wav, bytes, (sf_count_t)(n_bytes / sizeof(bl_cf32)));
    if (sf_error(s->wav) == SF_ERR_NO_ERROR)
        return n * (ptrdiff_t)sizeof(bl_cf32);
    bl_error_raise(BL_ERROR_IO, error, "cannot read %s: %s", s->file.name, sf_strerror(s->wav));
    return -1;
}

void bl_wav_close(bl_capture_stream *s)
{
    if (s->wav)
        sf_close(s->wav);
}
