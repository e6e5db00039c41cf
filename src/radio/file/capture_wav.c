/*
 * WAV, RF64 and BW64 (EBU Tech 3306), with I on the left and Q on the right. Recorders get killed
 * and pass 4 GiB, so a data chunk's length is believed only if a chunk or the file's end follows.
 */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/numeric.h"

#include <stdlib.h>
#include <string.h>

enum { ID_BYTES = 4, HEAD_BYTES = 8, FIRST_CHUNK_AT = 12, TAIL_BYTES = 1 << 16 };
enum { MAX_CHUNKS = 1 << 23, MAX_UNKNOWN_RUN = 16, MAX_WRAPS = 4096, MAX_AUXI_BYTES = 1 << 14 };
enum { TAG_PCM = 1, TAG_FLOAT = 3, TAG_EXTENSIBLE = 0xfffe };

typedef struct {
    bl_capture *capture;
    bl_capture_stream *stream;
    const bl_span *file;
    bool big_endian, is_64_bit;
    uint64_t n_riff_bytes, n_ds64_bytes; /* as stated */
    uint64_t rate_hz;
} reader;

typedef struct {
    uint8_t id[ID_BYTES];
    uint64_t at, n_bytes; /* of its body */
} chunk;

static uint64_t get(const reader *r, const uint8_t *bytes, int n_bytes)
{
    uint64_t value = 0;
    for (int i = 0; i < n_bytes; i++)
        value = value << 8 | bytes[r->big_endian ? i : n_bytes - 1 - i];
    return value;
}

static bool is(const uint8_t *id, const char *name)
{
    return !memcmp(id, name, ID_BYTES);
}

static bool is_known(const uint8_t *id)
{
    static const char *const names[] = {"data", "kiwi", "fmt ", "auxi", "LIST", "JUNK", "junk",
                                        "PAD ", "fact", "PEAK", "bext", "iXML", "axml", "chna",
                                        "cue ", "smpl", "id3 ", "ID3 ", "_PMX", "FLLR"};
    for (int i = 0; i < BL_COUNT(names); i++)
        if (is(id, names[i]))
            return true;
    return false;
}

static bool is_printable(const uint8_t *id)
{
    for (int i = 0; i < ID_BYTES; i++)
        if (id[i] < ' ' || id[i] > '~')
            return false;
    return true;
}

/* What the file lacks of the chunk's head is zero. */
static bool read_chunk(const reader *r, uint64_t at, chunk *c, bl_error *error)
{
    uint8_t head[HEAD_BYTES] = {0};
    const bool ok =
        bl_span_read(r->file, at, head, BL_MIN(r->file->n_bytes - at, HEAD_BYTES), error);
    *c = (chunk){.at = at + HEAD_BYTES, .n_bytes = get(r, head + ID_BYTES, 4)};
    memcpy(c->id, head, ID_BYTES);
    return ok;
}

/* Taggers for music put these after the last chunk. */
static bool is_id3_tag(const reader *r, const chunk *c)
{
    return (!memcmp(c->id, "ID3", 3) && c->id[3] >= 2 && c->id[3] <= 4 && !(c->n_bytes & 0xff)) ||
           (!memcmp(c->id, "TAG", 3) && r->file->n_bytes - (c->at - HEAD_BYTES) == 128);
}

/* Samples can spell an unknown chunk, so such chunks must lead to a known one, or to the end. */
static bool is_boundary(const reader *r, uint64_t at)
{
    const uint64_t end = r->file->n_bytes;
    for (int i = 0; i < MAX_UNKNOWN_RUN && at + 1 < end; i++) {
        chunk c;
        if (!read_chunk(r, at, &c, NULL))
            return false;
        if (is_known(c.id) || is_id3_tag(r, &c))
            return true;
        if (!is_printable(c.id))
            return false;
        at = c.at + c.n_bytes;
        at += at < end && c.n_bytes % 2;
    }
    return at == end || at + 1 == end; /* a byte may pad the file */
}

/* Where samples of unknown length end: at the chunks that close the file, if it has any. */
static uint64_t find_end(const reader *r, uint64_t from)
{
    uint8_t tail[TAIL_BYTES];
    const uint64_t end = r->file->n_bytes, n = BL_MIN(end - from, sizeof tail);
    if (!bl_span_read(r->file, end - n, tail, n, NULL))
        return end;
    for (uint64_t i = 0; i + HEAD_BYTES <= n; i++)
        if (is_known(tail + i) && get(r, tail + i + ID_BYTES, 4) <= n - i - HEAD_BYTES)
            return end - n + i;
    return end;
}

/* Corrects the chunk's length. */
static void measure_data(const reader *r, chunk *c)
{
    const char *name = r->file->name;
    const uint64_t n_held = r->file->n_bytes - c->at, wrap = 1ull << 32;
    if (r->is_64_bit && !r->stream->n_extents && (c->n_bytes == UINT32_MAX || !c->n_bytes))
        c->n_bytes = r->n_ds64_bytes;
    const uint64_t n_stated = c->n_bytes;
    if (n_stated > n_held) {
        bl_capture_note(r->capture, "%s is not as long as its header says: it may be truncated.",
                        name);
        c->n_bytes = find_end(r, c->at) - c->at;
        return;
    }
    for (int i = 0; i < MAX_WRAPS && c->n_bytes <= n_held; i++, c->n_bytes += wrap) {
        const uint64_t end = c->at + c->n_bytes;
        if (!is_boundary(r, end) && !(c->n_bytes % 2 && is_boundary(r, end + 1)))
            continue;
        if (i)
            bl_capture_note(
                r->capture,
                "The length in the header of %s has wrapped at 4 GiB; all of it is read.", name);
        return;
    }
    c->n_bytes = find_end(r, c->at + n_stated) - c->at;
    bl_capture_note(
        r->capture,
        "%s is longer than its header says, as when a recorder is killed: its %ju bytes "
        "of samples are read, and not %ju.",
        name, (uintmax_t)c->n_bytes, (uintmax_t)n_stated);
}

static bool damaged(const reader *r, const char *reason, bl_error *error)
{
    return bl_fail_as(FORMAT, error, "%s is a WAV file, but a damaged one: %s", r->file->name,
                      reason);
}

static bool read_format(reader *r, const chunk *c, bl_error *error)
{
    const char *name = r->file->name;
    uint8_t body[28] = {0};
    if (c->n_bytes < 16)
        return damaged(r, "its fmt chunk is too short", error);
    if (!bl_span_read(r->file, c->at, body, BL_MIN(c->n_bytes, sizeof body), error))
        return false;
    const uint64_t tag = get(r, body, 2) == TAG_EXTENSIBLE ? get(r, body + 24, 4) : get(r, body, 2);
    const int n_channels = (int)get(r, body + 2, 2), n_bits = (int)get(r, body + 14, 2);
    if (n_channels == 1)
        return bl_fail_as(FORMAT, error,
                          "%s has one channel, so it is real-valued, and a modem needs I and Q",
                          name);
    if (n_channels != 2)
        return bl_fail_as(FORMAT, error,
                          "%s has %d channels, and a WAV file must have two: I and Q", name,
                          n_channels);
    if (tag != TAG_PCM && tag != TAG_FLOAT)
        return bl_fail_as(FORMAT, error, "%s is compressed audio, not PCM or floating point", name);
    /* 24 bits may sit in 4 bytes, which only the block's size tells. */
    const int width = n_bits == 24 && get(r, body + 12, 2) == 8 ? 4 : (n_bits + 7) / 8;
    if (tag == TAG_PCM ? width < 1 || width > 4 : n_bits != 32 && n_bits != 64)
        return bl_fail_as(FORMAT, error,
                          "%s has values of %d bits: PCM may have up to 32, and floats 32 or 64",
                          name, n_bits);
    const bl_encoding encoding = {tag == TAG_FLOAT ? 'f'
                                  : width == 1     ? 'o'
                                                   : 'i',
                                  width, r->big_endian};
    if (r->stream->meta.format &&
        (encoding.kind != r->stream->meta.encoding.kind ||
         width != r->stream->meta.encoding.n_bytes || get(r, body + 4, 4) != r->rate_hz))
        return damaged(r, "its fmt chunks differ", error);
    r->stream->meta.encoding = encoding;
    r->stream->meta.format = bl_encoding_format(encoding);
    r->rate_hz = get(r, body + 4, 4);
    return true;
}

/*
 * SpectraVue's chunk, which HDSDR and SDRuno write too, has two times of 16 bytes and then the
 * centre frequency. SDR Console's is XML, usually in UTF-16.
 */
static bool read_auxi(const reader *r, const chunk *c, bl_error *error)
{
    static const char key[] = "RadioCenterFreq=";
    char body[MAX_AUXI_BYTES + 1] = "";
    const size_t n = BL_MIN(c->n_bytes, MAX_AUXI_BYTES);
    if (!bl_span_read(r->file, c->at, body, n, error))
        return false;
    double freq_hz = n >= 36 ? (double)get(r, (const uint8_t *)body + 32, 4) : 0;
    size_t n_ascii = 0;
    for (size_t i = 0; i < n; i++)
        if (body[i] && !(body[i] & 0x80))
            body[n_ascii++] = body[i];
    body[n_ascii] = 0;
    if (!strncmp(body, "<?xml", 5) || !strncmp(body, "<SDR", 4)) {
        const char *found = strstr(body, key);
        freq_hz = found && found[strlen(key)] ? (double)strtoll(found + sizeof key, NULL, 10) : 0;
    }
    r->stream->meta.freq_hz = freq_hz > 0 && freq_hz <= 1e12 ? freq_hz : 0;
    return true;
}

static bool read_ds64(reader *r, const chunk *c, bl_error *error)
{
    uint8_t body[16];
    if (c->n_bytes < sizeof body)
        return damaged(r, "its ds64 chunk is too short", error);
    if (!bl_span_read(r->file, c->at, body, sizeof body, error))
        return false;
    r->is_64_bit = true;
    r->n_riff_bytes = get(r, body, 8);
    r->n_ds64_bytes = get(r, body + 8, 8);
    return true;
}

static bool read_chunks(reader *r, bl_error *error)
{
    const uint64_t end = r->file->n_bytes;
    int n_chunks = 0;
    for (uint64_t at = FIRST_CHUNK_AT; at + 1 < end;) {
        chunk c;
        if (n_chunks++ == MAX_CHUNKS)
            return bl_fail_as(FORMAT, error, "%s has more than the limit of %d chunks",
                              r->file->name, MAX_CHUNKS);
        if (bl_radio_is_interrupted(r->capture->device->config))
            return bl_fail_as(END, error, "interrupted while opening %s", r->file->name);
        if (!read_chunk(r, at, &c, error))
            return false;
        if (is_id3_tag(r, &c))
            break;
        if (is(c.id, "data") && c.at <= end) {
            measure_data(r, &c);
            bl_capture_extend(r->stream, (bl_byte_range){c.at, c.n_bytes});
        } else if (!is_printable(c.id) || c.at + c.n_bytes > end) {
            if (!r->stream->n_extents)
                return damaged(r, "it is cut short or garbled before its samples", error);
            bl_capture_note(r->capture,
                            "The last %ju bytes of %s are no whole chunk: it may be truncated.",
                            (uintmax_t)(end - at), r->file->name);
            break;
        } else if ((is(c.id, "fmt ") && !read_format(r, &c, error)) ||
                   (is(c.id, "auxi") && !read_auxi(r, &c, error)) ||
                   (is(c.id, "ds64") && !read_ds64(r, &c, error))) {
            return false;
        }
        at = c.at + c.n_bytes;
        /* Some writers leave out the byte that pads a chunk to an even length. */
        at += c.n_bytes % 2 && (is_boundary(r, at + 1) || !is_boundary(r, at));
    }
    return (r->stream->meta.format || damaged(r, "it has no fmt chunk", error)) &&
           (r->stream->n_extents || damaged(r, "it has no data chunk", error));
}

bool bl_wav_is_header(const bl_span *file)
{
    uint8_t head[FIRST_CHUNK_AT];
    return bl_span_read(file, 0, head, sizeof head, NULL) && is(head + HEAD_BYTES, "WAVE");
}

bool bl_capture_add_wav(bl_capture *c, const bl_span *file, bl_error *error)
{
    bl_capture_stream *s = bl_capture_new_stream(c, file, error);
    reader r = {.capture = c, .stream = s, .file = file};
    chunk riff;
    if (!s || !read_chunk(&r, 0, &riff, error))
        return false;
    r.big_endian = is(riff.id, "RIFX");
    r.n_riff_bytes = r.big_endian ? __builtin_bswap32(riff.n_bytes) : riff.n_bytes;
    if (!r.big_endian && !is(riff.id, "RIFF") && !is(riff.id, "RF64") && !is(riff.id, "BW64"))
        return damaged(&r, "it begins with none of RIFF, RIFX, RF64 and BW64", error);
    s->meta = (bl_sigmf){.n_channels = 1};
    s->extents =
        BL_NEW(c->device->arena, bl_byte_range, BL_MIN(file->n_bytes / HEAD_BYTES, MAX_CHUNKS));
    if (!bl_arena_check(c->device->arena, error) || !read_chunks(&r, error) ||
        !bl_capture_check_labels(c, s, file->name, error))
        return false;

    uint64_t n_bytes = 0;
    for (size_t i = 0; i < s->n_extents; i++)
        n_bytes += s->extents[i].n_bytes;
    if (!n_bytes)
        return bl_fail_as(FORMAT, error, "%s is empty: it has a WAV header, and no samples",
                          file->name);
    const bool noted = strstr(c->device->info.note, file->name) != NULL;
    if (!noted && r.n_riff_bytes < n_bytes)
        bl_capture_note(c, "%s is longer than its RIFF header says; all of it is read.",
                        file->name);
    else if (!noted && n_bytes % (2ull * s->meta.encoding.n_bytes))
        bl_capture_note(c, "%s ends inside a sample: it may be truncated.", file->name);
    else if (!noted && s->n_extents > 1 && r.n_riff_bytes > file->n_bytes)
        bl_capture_note(c, "%s is not as long as its header says: it may be truncated.",
                        file->name);
    bl_capture_crop(s, 0, n_bytes / (2ull * s->meta.encoding.n_bytes));

    /* Programs made for audio often write a rate that a sound card would take. */
    const double rate_hz = c->device->config->rate_hz;
    s->meta.rate_hz = rate_hz ? rate_hz : (double)r.rate_hz;
    if (s->meta.rate_hz != (double)r.rate_hz)
        bl_capture_note(c, "{{rate}} overrides the WAV header's %ju Hz.", (uintmax_t)r.rate_hz);
    return s->meta.rate_hz || damaged(&r, "its rate is 0, so give {{rate}}", error);
}
