#include "radio/playback.h"

#include "core/error.h"
#include "core/numeric.h"
#include "radio/driver.h"

#include <string.h>
#include <sys/stat.h>

/* A recording of up to this size comes from memory after its first pass, and a longer one from its
 * file again. */
enum { MAX_KEPT_BYTES = 256 << 20 };
static const double max_gap_s = 600;

static void keep_first_pass(bl_playback *p)
{
    for (int c = 0; !p->max_kept && c < p->info.n_channels; c++)
        p->kept[c] =
            BL_NEW(&p->arena, bl_cf32, MAX_KEPT_BYTES / sizeof(bl_cf32) / p->info.n_channels);
    p->max_kept = MAX_KEPT_BYTES / sizeof(bl_cf32) / p->info.n_channels;
}

bool bl_playback_open(bl_playback *p, bl_radio *reader, bool loop, bl_error *error)
{
    *p = (bl_playback){.reader = reader, .info = *bl_radio_get_info(reader), .loop = loop};
    for (int c = 0; c < p->info.n_channels; c++)
        p->block[c] = BL_NEW(&p->arena, bl_cf32, BL_PLAYBACK_BLOCK);
    if (loop)
        keep_first_pass(p);
    return bl_arena_check(&p->arena, error);
}

void bl_playback_close(bl_playback *p)
{
    bl_radio_close(p->reader, NULL);
    bl_arena_free(&p->arena);
}

static bool read_block(bl_playback *p, bl_error *error)
{
    bl_radio_block block = {0};
    if (bl_radio_is_interrupted(bl_radio_get_config(p->reader)))
        return bl_fail_as(END, error, "interrupted");
    if (!bl_radio_read(p->reader, p->block, BL_PLAYBACK_BLOCK, &block, error))
        return false;
    if ((double)block.n_lost > max_gap_s * p->info.signal_rate_hz)
        return bl_fail_as(FORMAT, error, "the recording has a gap of over ten minutes");
    for (int c = 0; c < p->info.n_channels; c++)
        for (bl_cf32 *x = p->block[c]; x < p->block[c] + block.n_samples; x++)
            if (!isfinite(crealf(*x) + cimagf(*x))) {
                *x = 0;
                p->n_invalid += !p->n_passes;
            }
    p->n_silent = block.n_lost;
    p->n_block = block.n_samples;
    p->n_given = 0;
    p->ended = block.ended;
    return true;
}

/* Gives some more of this pass at `offset` in the channels, or 0 samples at its end. */
static bool read_pass(bl_playback *p, bl_cf32 *const *channels, size_t offset, size_t *n_samples,
                      bl_error *error)
{
    while (!p->from_memory && !p->n_silent && p->n_given == p->n_block && !p->ended)
        if (!read_block(p, error))
            return false;
    const uint64_t n_at_hand = p->from_memory ? p->n_kept - p->position
                               : p->n_silent  ? p->n_silent
                                              : p->n_block - p->n_given;
    const size_t n = *n_samples = BL_MIN(n_at_hand, BL_PLAYBACK_BLOCK - offset);
    const bool keeps = !p->n_passes && p->max_kept && p->position + n <= p->max_kept;
    for (int c = 0; c < p->info.n_channels; c++) {
        if (p->n_silent)
            memset(channels[c] + offset, 0, n * sizeof(bl_cf32));
        else
            memcpy(channels[c] + offset,
                   p->from_memory ? p->kept[c] + p->position : p->block[c] + p->n_given,
                   n * sizeof(bl_cf32));
        if (keeps)
            memcpy(p->kept[c] + p->position, channels[c] + offset, n * sizeof(bl_cf32));
    }
    if (p->n_silent)
        p->n_silent -= n;
    else if (!p->from_memory)
        p->n_given += n;
    p->position += n;
    p->n_kept = keeps ? p->position : p->n_kept;
    return n || p->position || bl_fail_as(FORMAT, error, "the recording holds no samples");
}

static bool rewind_pass(bl_playback *p, bl_error *error)
{
    p->from_memory = p->position == p->n_kept;
    p->position = p->n_block = p->n_given = 0;
    p->ended = false;
    p->n_passes++;
    if (p->from_memory)
        return true;
    struct stat status;
    const char *path = bl_radio_path(p->reader, 0);
    if (!path || stat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return bl_fail(
            error,
            "{{loop}} and {{level}} read the recording again, so a pipe may bring at most %d MB",
            MAX_KEPT_BYTES >> 20);
    bl_radio *again = bl_radio_open_again(p->reader, error);
    if (!again)
        return false;
    bl_radio_close(p->reader, NULL);
    p->reader = again;
    return bl_radio_get_info(again)->n_channels == p->info.n_channels ||
           bl_fail_as(FORMAT, error, "the recording has changed");
}

bool bl_playback_measure(bl_playback *p, double *power, bl_error *error)
{
    bl_cf32 *channels[BL_MAX_ANTENNAS];
    keep_first_pass(p);
    for (int c = 0; c < p->info.n_channels; c++)
        channels[c] = BL_NEW(&p->arena, bl_cf32, BL_PLAYBACK_BLOCK);
    double energy = 0;
    uint64_t n_values = 0;
    bool ok = bl_arena_check(&p->arena, error);
    for (size_t n = 1; ok && n;) {
        ok = read_pass(p, channels, 0, &n, error);
        for (int c = 0; ok && c < p->info.n_channels; c++)
            for (const bl_cf32 *x = channels[c]; x < channels[c] + n; x++) {
                energy += (double)crealf(*x) * crealf(*x) + (double)cimagf(*x) * cimagf(*x);
                n_values += *x != 0;
            }
    }
    *power = energy / (double)BL_MAX(n_values, 1);
    return ok && rewind_pass(p, error);
}

bool bl_playback_read(bl_playback *p, bl_cf32 *const *channels, size_t *n_samples, bl_error *error)
{
    *n_samples = 0;
    for (size_t n = 0; *n_samples < BL_PLAYBACK_BLOCK; *n_samples += n) {
        if (!read_pass(p, channels, *n_samples, &n, error))
            return false;
        if (!n && !p->loop)
            break;
        if (!n && !rewind_pass(p, error))
            return false;
    }
    return true;
}
