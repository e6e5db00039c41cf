/*
 * The files of GNU Radio's File Meta Sink: a run of segments, each a header, a dictionary of extras
 * and samples. When detached, NAME holds the samples and NAME.hdr the rest.
 */
#include "radio/file/capture.h"

#include "core/error.h"
#include "core/numeric.h"

#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    HEADER_BYTES = 149,
    KEY_BYTES = 16, /* enough to show a header's first key */
    USUAL_BYTES = 512,
    MAX_HEADER_BYTES = 1 << 20,
    MAX_SEGMENTS = 1 << 22
};

/* A USRP counts from its own start unless it is told the time, so only such times are dates. */
static const double first_date_s = 1e9, last_date_s = 1e11;

typedef struct {
    uint64_t n_header_bytes, n_bytes, item_bytes, type;
    bool is_complex;
    double rate_hz, freq_hz;
    bl_pmt_time time;
} segment;

typedef struct {
    bl_capture *capture;
    bl_capture_stream *stream;
    const bl_span *headers;
    uint8_t *buffer;
    segment last;     /* of those with samples */
    double n_untimed; /* samples that the headers' times have left out */
} reader;

bool bl_gnuradio_is_header(const void *head, size_t n_bytes)
{
    static const char *const keys[] = {"version", "strt", "bytes",   "size",
                                       "cplx",    "type", "rx_rate", "rx_time"};
    const bl_pmt key = bl_pmt_first_key((bl_pmt){head, BL_MIN(n_bytes, KEY_BYTES)});
    for (int i = 0; i < BL_COUNT(keys); i++)
        if (bl_pmt_is_symbol(key, keys[i]))
            return true;
    return false;
}

static bool has_header_at(const bl_span *file, uint64_t at)
{
    uint8_t head[KEY_BYTES];
    return bl_span_read(file, at, head, sizeof head, NULL) &&
           bl_gnuradio_is_header(head, sizeof head);
}

/* Leaves n_header_bytes 0 if the file ends inside the header. */
static bool read_header(const reader *r, uint64_t at, segment *s, bl_error *error)
{
    const bl_span *file = r->headers;
    const uint64_t n_left = file->n_bytes - at;
    bl_pmt rest = {r->buffer, BL_MIN(n_left, USUAL_BYTES)}, header, extras;
    uint64_t version = 0, n_header_bytes = 0;
    *s = (segment){0};
    if (n_left < HEADER_BYTES)
        return true;
    if (!bl_span_read(file, at, r->buffer, rest.n_bytes, error))
        return false;
    if (!bl_pmt_take(&rest, &header) ||
        !bl_pmt_get_count(bl_pmt_find(header, "version"), &version) ||
        !bl_pmt_get_count(bl_pmt_find(header, "strt"), &n_header_bytes) ||
        !bl_pmt_get_count(bl_pmt_find(header, "bytes"), &s->n_bytes) ||
        !bl_pmt_get_count(bl_pmt_find(header, "size"), &s->item_bytes) ||
        !bl_pmt_get_count(bl_pmt_find(header, "type"), &s->type) ||
        !bl_pmt_get_bool(bl_pmt_find(header, "cplx"), &s->is_complex) ||
        !bl_pmt_get_number(bl_pmt_find(header, "rx_rate"), &s->rate_hz) ||
        !bl_pmt_get_time(bl_pmt_find(header, "rx_time"), &s->time) ||
        n_header_bytes < header.n_bytes || !s->item_bytes)
        return bl_fail_as(FORMAT, error, "%s is damaged: byte %ju starts no whole GNU Radio header",
                          file->name, (uintmax_t)at);
    if (version)
        return bl_fail_as(FORMAT, error, "%s has GNU Radio headers of version %ju, and not 0",
                          file->name, (uintmax_t)version);
    if (n_header_bytes > MAX_HEADER_BYTES)
        return bl_fail_as(FORMAT, error, "%s has a header larger than the limit of %d KiB",
                          file->name, MAX_HEADER_BYTES >> 10);
    if (n_header_bytes > n_left)
        return true;
    if (n_header_bytes > USUAL_BYTES && !bl_span_read(file, at, r->buffer, n_header_bytes, error))
        return false;
    rest.n_bytes = n_header_bytes - header.n_bytes;
    if (bl_pmt_take(&rest, &extras))
        bl_pmt_get_number(bl_pmt_find(extras, "rx_freq"), &s->freq_hz);
    s->freq_hz = fabs(s->freq_hz) <= 1e12 ? s->freq_hz : 0;
    s->n_header_bytes = n_header_bytes;
    return true;
}

static bool describe(const reader *r, const segment *s, bl_error *error)
{
    /* By `type`: byte, short, int, long, long long, float and double. */
    static const bl_encoding encodings[] = {
        {'i', 1, false}, {'i', 2, false}, {'i', 4, false}, {0}, {0},
        {'f', 4, false}, {'f', 8, false}};
    const char *name = r->headers->name;
    if (s->type >= sizeof encodings / sizeof *encodings || !encodings[s->type].n_bytes)
        return bl_fail_as(FORMAT, error,
                          "%s has items of GNU Radio's type %ju, and not bytes, shorts, ints, "
                          "floats or doubles",
                          name, (uintmax_t)s->type);
    const bl_encoding encoding = encodings[s->type];
    const uint64_t pair_bytes = 2ull * encoding.n_bytes, n_channels = s->item_bytes / pair_bytes;
    if (!s->is_complex && s->item_bytes != pair_bytes)
        return bl_fail_as(FORMAT, error, "%s is real-valued, and a modem needs I and Q", name);
    if (s->item_bytes % pair_bytes || n_channels > BL_MAX_ANTENNAS)
        return bl_fail_as(FORMAT, error,
                          "%s has items of %ju bytes, which is not a sample of %ju bytes for each "
                          "of 1 to %d antennas",
                          name, (uintmax_t)s->item_bytes, (uintmax_t)pair_bytes, BL_MAX_ANTENNAS);
    if (s->rate_hz < BL_MIN_RATE_HZ || s->rate_hz > BL_MAX_RATE_HZ)
        return bl_fail_as(FORMAT, error, "%s: rx_rate must be from %g to %g, not %g", name,
                          BL_MIN_RATE_HZ, BL_MAX_RATE_HZ, s->rate_hz);
    if (!s->is_complex)
        bl_capture_note(r->capture, "Reading each item's two real values as I and Q.");
    if (n_channels > 1)
        bl_capture_note(r->capture, "Reading each vector's %d elements as antennas.",
                        (int)n_channels);
    bl_sigmf *meta = &r->stream->meta;
    meta->encoding = encoding;
    meta->format = bl_encoding_format(encoding);
    meta->n_channels = (int)n_channels;
    meta->origin = (bl_origin){.kind = BL_ORIGIN_TIME, .time = s->time};
    return true;
}

static void add_date(const reader *r, bl_pmt_time time)
{
    if ((double)time.seconds < first_date_s || (double)time.seconds > last_date_s ||
        time.fraction_s < 0 || time.fraction_s > first_date_s)
        return;
    const long long n_ns = llround(time.fraction_s * 1e9);
    const time_t seconds = (time_t)time.seconds + n_ns / 1000000000;
    char text[32];
    strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &(struct tm){0}));
    bl_sigmf *meta = &r->stream->meta;
    meta->dates[meta->n_dates++] = (bl_sigmf_date){
        r->stream->n_samples,
        bl_arena_printf(r->capture->device->arena, "%s.%09lldZ", text, n_ns % 1000000000)};
}

/*
 * A tag that comes without rx_time starts a segment with the last one's time, and the times that
 * the sink counts from there are early by that segment. The next true time makes up for it.
 */
static void find_gap(reader *r, const segment *s)
{
    const double n_passed = round(bl_pmt_time_between(r->last.time, s->time) * s->rate_hz);
    const uint64_t n_last = r->last.n_bytes / s->item_bytes;
    double n_lost = n_passed - (double)n_last;
    if (n_passed == 0)
        r->n_untimed += (double)n_last;
    if (n_passed == 0 || n_lost == 0)
        return;
    if (n_lost >= r->n_untimed)
        n_lost -= r->n_untimed;
    r->n_untimed = 0;
    bl_sigmf *meta = &r->stream->meta;
    if (n_lost < 0 || n_lost > BL_MIN(first_date_s / 2 * s->rate_hz, 0x1p40))
        bl_capture_note(r->capture,
                        "The clock in rx_time was set during the recording; that is no gap.");
    else if (n_lost > 0)
        meta->gaps[meta->n_gaps++] = (bl_sigmf_gap){r->stream->n_samples, (uint64_t)n_lost};
    if (n_lost != 0)
        add_date(r, s->time);
}

static bool add_segment(reader *r, const segment *s, uint64_t at, bl_error *error)
{
    bl_capture_stream *stream = r->stream;
    bl_sigmf *meta = &stream->meta;
    if (!stream->n_extents) {
        if (!describe(r, s, error))
            return false;
        add_date(r, s->time);
    } else if (s->type != r->last.type || s->item_bytes != r->last.item_bytes ||
               s->is_complex != r->last.is_complex) {
        return bl_fail_as(FORMAT, error, "%s changes its type of item at sample %ju",
                          r->headers->name, (uintmax_t)stream->n_samples);
    } else if (fabs(s->rate_hz / r->last.rate_hz - 1) > 1e-7) {
        return bl_fail_as(
            FORMAT, error,
            "%s changes its rate from %.10g to %.10g at sample %ju, and a recording must have one",
            r->headers->name, r->last.rate_hz, s->rate_hz, (uintmax_t)stream->n_samples);
    } else {
        find_gap(r, s);
    }
    if (meta->freq_hz && s->freq_hz && s->freq_hz != meta->freq_hz)
        bl_capture_note(r->capture, "The segments differ in rx_freq; the first one's is used.");
    meta->freq_hz = meta->freq_hz ? meta->freq_hz : s->freq_hz;
    bl_capture_extend(stream, (bl_byte_range){at, s->n_bytes});
    stream->n_samples += s->n_bytes / s->item_bytes;
    r->last = *s;
    return true;
}

static bool read_segments(reader *r, bool detached, bl_error *error)
{
    const bl_span *data = &r->stream->file, *headers = r->headers;
    uint64_t at = 0, data_at = 0;
    for (int n_segments = 0; at < headers->n_bytes; n_segments++) {
        segment s;
        if (n_segments == MAX_SEGMENTS)
            return bl_fail_as(FORMAT, error, "%s has more than the limit of %d segments",
                              headers->name, MAX_SEGMENTS);
        if (bl_radio_is_interrupted(r->capture->device->config))
            return bl_fail_as(END, error, "interrupted while opening %s", headers->name);
        if (!read_header(r, at, &s, error))
            return false;
        if (!s.n_header_bytes) {
            bl_capture_note(r->capture, "%s ends inside a header: it is truncated.", headers->name);
            break;
        }
        if (s.n_bytes % s.item_bytes)
            return bl_fail_as(FORMAT, error,
                              "%s is damaged: the segment at byte %ju is no whole number of items",
                              headers->name, (uintmax_t)at);
        at += s.n_header_bytes;
        data_at = detached ? data_at : at;
        const uint64_t n_held = data->n_bytes - data_at;
        /* The sink fills a length in when its segment ends, which a killed one never does. */
        const bool runs_on =
            n_held > s.n_bytes && (detached ? headers->n_bytes - at < HEADER_BYTES
                                            : !s.n_bytes && !has_header_at(data, at));
        const bool is_last = runs_on || n_held < s.n_bytes;
        if (is_last) {
            bl_capture_note(r->capture,
                            runs_on
                                ? "%s goes on past its last header's length, as when a recorder "
                                  "is killed; it is read to its end."
                                : "%s is not as long as its headers say: it may be truncated.",
                            data->name);
            s.n_bytes = n_held - n_held % s.item_bytes;
        }
        if (s.n_bytes && !add_segment(r, &s, data_at, error))
            return false;
        if (is_last)
            return true;
        data_at += s.n_bytes;
        at = detached ? at : data_at;
    }
    return !detached || data_at == data->n_bytes ||
           bl_fail_as(FORMAT, error, "%s is truncated: it describes only %ju bytes of %s",
                      headers->name, (uintmax_t)data_at, data->name);
}

static bool add(bl_capture *c, const bl_span *headers, const bl_span *data, bl_error *error)
{
    bl_arena *arena = c->device->arena;
    const size_t max_segments = BL_MIN(headers->n_bytes / 64 + 1, MAX_SEGMENTS);
    reader r = {.capture = c,
                .headers = headers,
                .stream = bl_capture_new_stream(c, data, error),
                .buffer = BL_NEW(arena, uint8_t, MAX_HEADER_BYTES)};
    bl_capture_stream *s = r.stream;
    if (!s)
        return false;
    s->extents = BL_NEW(arena, bl_byte_range, max_segments);
    s->meta.gaps = BL_NEW(arena, bl_sigmf_gap, max_segments);
    s->meta.dates = BL_NEW(arena, bl_sigmf_date, max_segments);
    if (!bl_arena_check(arena, error) || !read_segments(&r, headers != data, error))
        return false;
    if (!s->n_samples)
        return bl_fail_as(FORMAT, error, "%s is empty: it has a GNU Radio header, and no samples",
                          data->name);
    if (!bl_capture_check_labels(c, s, headers->name, error))
        return false;
    /* Without a radio's tags, rx_rate is whatever was typed into the block. */
    const double rate_hz = c->device->config->rate_hz;
    s->meta.rate_hz = rate_hz ? rate_hz : r.last.rate_hz;
    if (fabs(s->meta.rate_hz / r.last.rate_hz - 1) > 1e-9)
        bl_capture_note(c, "{{rate}} overrides the header's rx_rate of %.10g Hz.", r.last.rate_hz);
    return bl_arena_check(arena, error);
}

static const char *detached_headers(bl_arena *arena, const bl_span *file)
{
    const char *path = bl_arena_printf(arena, "%s.hdr", file->name);
    bl_span headers = {.fd = -1};
    const bool found =
        path && file->regular && bl_span_open(&headers, path, NULL) && has_header_at(&headers, 0);
    if (headers.fd >= 0)
        close(headers.fd);
    return found ? path : NULL;
}

bool bl_gnuradio_describes(bl_capture *c, const bl_span *file)
{
    return has_header_at(file, 0) || detached_headers(c->device->arena, file);
}

bool bl_capture_add_gnuradio(bl_capture *c, const bl_span *file, bl_error *error)
{
    bl_arena *arena = c->device->arena;
    const bool has_headers = has_header_at(file, 0);
    if (has_headers && !bl_text_ends_with(file->name, ".hdr"))
        return add(c, file, file, error);
    const int n_stem = (int)(strlen(file->name) - strlen(".hdr"));
    const char *path =
        has_headers
            ? bl_arena_printf(arena, "%s%.*s", *file->name == '-' ? "./" : "", n_stem, file->name)
            : bl_arena_printf(arena, "%s.hdr", file->name);
    bl_span other;
    const bool ok = bl_capture_open(c, &other, path, error) &&
                    (other.regular || bl_fail_as(IO, error, "%s is not a regular file", path)) &&
                    add(c, has_headers ? file : &other, has_headers ? &other : file, error);
    if (other.fd >= 0)
        close(other.fd);
    return ok;
}
