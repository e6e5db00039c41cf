#include "cell/messages.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

/* In the place of the count of grants, where a mobile that knows no beams sees damage. */
enum { SOUNDING_MARK = 254, BEAM_MARK = 255 };
_Static_assert((int)BL_MAX_GRANTS < (int)SOUNDING_MARK, "a mark is no count");

enum { REPORT_HEARD_BEAM = 0x80, REPORT_MCS_SHIFT = 3, REPORT_FIELD = 0x07 };
enum { COMMON_HEAD_BYTES = 10, STEERED = 0x80, NO_OWNER = 255, ARRIVED = 0x08, MCS_FIELD = 0x07 };
enum { OFFSET_BYTES = 3, OFFSET_MASK = (1 << BL_CELL_OFFSET_BITS) - 1 };
/* An uplink packet's flags, above its offset. Padding is a mark and then zeros. */
enum { HAS_STATUS = 1, IS_PADDED = 2, SIGNS_OFF = 4, PADDING_MARK = 0x80 };
enum { BACKLOG_UNIT_BYTES = 8, MAX_BACKLOG_CODE = 15 };
enum { VERSION_1_HEAD_BYTES = 9 };

static const double advance_steps = 16, shift_steps = 32768, power_steps = 4,
                    max_shift_subcarriers = 0.5;

void bl_grant_round(const bl_layout *l, bl_grant *g)
{
    g->advance_samples =
        round(BL_CLAMP(g->advance_samples, -l->max_early, l->max_late) * advance_steps) /
        advance_steps;
    g->shift_subcarriers =
        round(BL_CLAMP(g->shift_subcarriers, -max_shift_subcarriers, max_shift_subcarriers) *
              shift_steps) /
        shift_steps;
    g->power_db = round(BL_CLAMP(g->power_db, -BL_MAX_BACKOFF_DB, 0) * power_steps) / power_steps;
}

static void write_grant(const bl_grant *g, uint8_t *bytes)
{
    bl_put_le(bytes, g->address, 2);
    bytes[2] = (uint8_t)(g->kind | g->layer << 2 | (g->sounder + 1) << 4);
    bytes[3] = (uint8_t)g->block;
    bl_put_le(bytes + 4, (uint64_t)lround(g->advance_samples * advance_steps), 2);
    bl_put_le(bytes + 6, (uint64_t)lround(g->shift_subcarriers * shift_steps), 2);
    bytes[8] = (uint8_t)lround(-g->power_db * power_steps);
    bl_put_le(bytes + 9, g->ack & OFFSET_MASK, OFFSET_BYTES);
}

static bool read_grant(const bl_layout *l, const bl_control *c, const uint8_t *bytes, bl_grant *g)
{
    *g = (bl_grant){.kind = bytes[2] & 3,
                    .address = (uint16_t)bl_get_le(bytes, 2),
                    .block = bytes[3],
                    .layer = bytes[2] >> 2 & 3,
                    .sounder = (bytes[2] >> 4) - 1,
                    .advance_samples = (int16_t)bl_get_le(bytes + 4, 2) / advance_steps,
                    .shift_subcarriers = (int16_t)bl_get_le(bytes + 6, 2) / shift_steps,
                    .power_db = -bytes[8] / power_steps,
                    .ack = (uint32_t)bl_get_le(bytes + 9, OFFSET_BYTES)};
    bl_grant limited = *g;
    bl_grant_round(l, &limited);
    return g->sounder < BL_SOUNDERS && g->block < c->n_blocks && g->layer < c->n_layers &&
           g->ack <= OFFSET_MASK && limited.advance_samples == g->advance_samples &&
           limited.shift_subcarriers == g->shift_subcarriers && limited.power_db == g->power_db;
}

/* The owners, and then half a byte each for the MCS and the acknowledgement. */
static void write_map(const bl_control *c, uint8_t *bytes)
{
    const int n = c->n_blocks * c->n_layers;
    memset(bytes + n, 0, (n + 1) / 2);
    for (int i = 0; i < n; i++) {
        bytes[i] = (uint8_t)(c->map[i].owner == BL_NOBODY ? NO_OWNER : c->map[i].owner);
        bytes[n + i / 2] |= (uint8_t)((c->map[i].mcs | (c->arrived[i] ? ARRIVED : 0)) << i % 2 * 4);
    }
}

static bool read_map(const bl_layout *l, const uint8_t *bytes, bl_control *c)
{
    const int n = c->n_blocks * c->n_layers;
    for (int i = 0; i < n; i++) {
        const int half = bytes[n + i / 2] >> i % 2 * 4, owner = bytes[i];
        c->map[i] = (bl_block_use){owner == NO_OWNER ? BL_NOBODY : owner, half & MCS_FIELD};
        c->arrived[i] = half & ARRIVED;
        if (owner != NO_OWNER &&
            (owner >= c->n_grants || c->grants[owner].layer != i / c->n_blocks ||
             !bl_layout_has_mcs(l, c->map[i].mcs)))
            return false;
    }
    return n % 2 == 0 || bytes[n + n / 2] >> 4 == 0;
}

static int write_segment(const bl_segment *s, uint8_t *bytes)
{
    bl_put_le(bytes, s->user, 2);
    bl_put_le(bytes + 2, s->offset, OFFSET_BYTES);
    bl_put_le(bytes + 5, s->n_bytes, 2);
    if (s->n_bytes)
        memcpy(bytes + BL_SEGMENT_HEAD_BYTES, s->data, s->n_bytes);
    return BL_SEGMENT_HEAD_BYTES + s->n_bytes;
}

static bool read_segment(const uint8_t *bytes, size_t n_bytes, bl_segment *s)
{
    if (n_bytes < BL_SEGMENT_HEAD_BYTES)
        return false;
    *s = (bl_segment){(uint16_t)bl_get_le(bytes, 2), (uint32_t)bl_get_le(bytes + 2, OFFSET_BYTES),
                      (int)bl_get_le(bytes + 5, 2), bytes + BL_SEGMENT_HEAD_BYTES};
    return s->offset <= OFFSET_MASK && (size_t)s->n_bytes <= n_bytes - BL_SEGMENT_HEAD_BYTES;
}

static void write_head(const bl_layout *l, uint16_t epoch, uint32_t frame, int count,
                       uint8_t *bytes)
{
    bytes[0] = BL_CELL_VERSION;
    bl_put_le(bytes + 1, l->signature, 2);
    bl_put_le(bytes + 3, epoch, 2);
    bl_put_le(bytes + 5, frame, 4);
    bytes[9] = (uint8_t)count;
}

static bool is_ours(const bl_layout *l, const uint8_t *bytes)
{
    return bytes[0] == BL_CELL_VERSION && bl_get_le(bytes + 1, 2) == l->signature;
}

int bl_control_write(const bl_layout *l, const bl_control *c, uint8_t *bytes)
{
    write_head(l, c->epoch, c->frame, c->n_grants, bytes);
    bytes[COMMON_HEAD_BYTES] = (uint8_t)c->n_blocks;
    bytes[COMMON_HEAD_BYTES + 1] = (uint8_t)(c->n_layers | (c->is_steered ? STEERED : 0));
    for (int i = 0; i < c->n_grants; i++)
        write_grant(&c->grants[i], bytes + bl_control_bytes(i, 0));
    write_map(c, bytes + bl_control_bytes(c->n_grants, 0));
    int n = bl_control_bytes(c->n_grants, c->n_blocks * c->n_layers);
    for (int i = 0; i < c->n_segments; i++)
        n += write_segment(&c->segments[i], bytes + n);
    return n;
}

bl_control_status bl_control_read(const bl_layout *l, const uint8_t *bytes, size_t n_bytes,
                                  bl_control *c)
{
    if (n_bytes < COMMON_HEAD_BYTES)
        return BL_CONTROL_DAMAGED;
    if (!is_ours(l, bytes))
        return BL_CONTROL_FOREIGN;
    if (n_bytes < BL_CONTROL_HEAD_BYTES)
        return BL_CONTROL_DAMAGED;
    c->epoch = (uint16_t)bl_get_le(bytes + 3, 2);
    c->frame = (uint32_t)bl_get_le(bytes + 5, 4);
    c->n_grants = bytes[9];
    c->n_blocks = bytes[COMMON_HEAD_BYTES];
    c->n_layers = bytes[COMMON_HEAD_BYTES + 1] & ~STEERED;
    c->is_steered = bytes[COMMON_HEAD_BYTES + 1] & STEERED;
    const int n_slots = c->n_blocks * c->n_layers;
    size_t n = (size_t)bl_control_bytes(c->n_grants, n_slots);
    if (c->n_grants > BL_MAX_GRANTS || !n_slots || n_slots > BL_MAX_SLOTS ||
        c->n_layers > BL_MAX_SHARE || c->n_blocks * l->width > l->grid->n_used || n > n_bytes)
        return BL_CONTROL_DAMAGED;
    for (int i = 0; i < c->n_grants; i++)
        if (!read_grant(l, c, bytes + bl_control_bytes(i, 0), &c->grants[i]))
            return BL_CONTROL_DAMAGED;
    if (!read_map(l, bytes + bl_control_bytes(c->n_grants, 0), c))
        return BL_CONTROL_DAMAGED;
    for (c->n_segments = 0; n < n_bytes;
         n += BL_SEGMENT_HEAD_BYTES + c->segments[c->n_segments++].n_bytes)
        if (c->n_segments == BL_MAX_SLOTS ||
            !read_segment(bytes + n, n_bytes - n, &c->segments[c->n_segments]))
            return BL_CONTROL_DAMAGED;
    return BL_CONTROL_OK;
}

int bl_beam_message_write(const bl_layout *l, const bl_beam_message *m, uint8_t *bytes)
{
    write_head(l, m->epoch, m->frame, m->is_sounding ? SOUNDING_MARK : BEAM_MARK, bytes);
    bytes[COMMON_HEAD_BYTES] = (uint8_t)m->subarray;
    return COMMON_HEAD_BYTES + 1 + write_segment(&m->segment, bytes + COMMON_HEAD_BYTES + 1);
}

bool bl_beam_message_read(const bl_layout *l, const uint8_t *bytes, size_t n_bytes,
                          bl_beam_message *m)
{
    if (n_bytes < BL_BEAM_HEAD_BYTES || !is_ours(l, bytes) || bytes[9] < SOUNDING_MARK)
        return false;
    *m = (bl_beam_message){.is_sounding = bytes[9] == SOUNDING_MARK,
                           .epoch = (uint16_t)bl_get_le(bytes + 3, 2),
                           .frame = (uint32_t)bl_get_le(bytes + 5, 4),
                           .subarray = bytes[COMMON_HEAD_BYTES]};
    return m->subarray < BL_MAX_SUBARRAYS &&
           read_segment(bytes + COMMON_HEAD_BYTES + 1, n_bytes - COMMON_HEAD_BYTES - 1,
                        &m->segment);
}

static uint8_t write_report(const bl_beam_report *r)
{
    return (uint8_t)((r->heard_beam ? REPORT_HEARD_BEAM : 0) | r->mcs << REPORT_MCS_SHIFT |
                     (r->has_subarray ? r->subarray + 1 : 0));
}

static bl_beam_report read_report(int byte)
{
    const int choice = byte & REPORT_FIELD;
    return (bl_beam_report){.heard_beam = byte & REPORT_HEARD_BEAM,
                            .mcs = byte >> REPORT_MCS_SHIFT & REPORT_FIELD,
                            .has_subarray = choice > 0,
                            .subarray = BL_MAX(choice - 1, 0)};
}

static void write_status(const bl_uplink_status *s, uint8_t *bytes)
{
    uint32_t code = s->backlog_bytes > 0;
    while (code < MAX_BACKLOG_CODE && BACKLOG_UNIT_BYTES << code < s->backlog_bytes)
        code++;
    bl_put_le(bytes, (s->ack & OFFSET_MASK) | code << BL_CELL_OFFSET_BITS, OFFSET_BYTES);
    bytes[3] = s->arrived;
    bytes[4] = write_report(&s->report);
}

static bl_uplink_status read_status(const uint8_t *bytes)
{
    const uint32_t word = (uint32_t)bl_get_le(bytes, OFFSET_BYTES),
                   code = word >> BL_CELL_OFFSET_BITS;
    return (bl_uplink_status){.ack = word & OFFSET_MASK,
                              .arrived = bytes[3],
                              .backlog_bytes = code ? BACKLOG_UNIT_BYTES << code : 0,
                              .report = read_report(bytes[4])};
}

void bl_uplink_write(const bl_uplink_head *head, uint8_t *packet, int n_bytes)
{
    const bl_segment *s = &head->segment;
    const int n_room = bl_uplink_room(n_bytes, head->has_status);
    const uint32_t flags = (head->has_status ? HAS_STATUS : 0) |
                           (s->n_bytes < n_room ? IS_PADDED : 0) |
                           (head->signs_off ? SIGNS_OFF : 0);
    uint8_t *data = packet + n_bytes - n_room;
    memset(packet, 0, n_bytes);
    packet[0] = head->run;
    bl_put_le(packet + 1, s->user, 2);
    bl_put_le(packet + 3, s->offset | flags << BL_CELL_OFFSET_BITS, OFFSET_BYTES);
    if (head->has_status)
        write_status(&head->status, packet + BL_UPLINK_HEAD_BYTES);
    if (s->n_bytes)
        memcpy(data, s->data, s->n_bytes);
    if (flags & IS_PADDED)
        data[s->n_bytes] = PADDING_MARK;
}

static bool read_version_1(const uint8_t *packet, int n_bytes, bl_uplink_head *head)
{
    const int n_data = (int)bl_get_le(packet + 7, 2), end = VERSION_1_HEAD_BYTES + n_data;
    *head = (bl_uplink_head){.run = packet[0],
                             .has_status = true,
                             .is_version_1 = true,
                             .status.report = read_report(end < n_bytes ? packet[end] : 0),
                             .segment = {(uint16_t)bl_get_le(packet + 3, 2),
                                         (uint32_t)bl_get_le(packet + 5, 2), n_data,
                                         packet + VERSION_1_HEAD_BYTES}};
    return end <= n_bytes;
}

bool bl_uplink_read(const uint8_t *packet, int n_bytes, bool is_version_1, bl_uplink_head *head)
{
    if (is_version_1)
        return read_version_1(packet, n_bytes, head);
    const uint32_t word = (uint32_t)bl_get_le(packet + 3, OFFSET_BYTES),
                   flags = word >> BL_CELL_OFFSET_BITS;
    const int n_room = bl_uplink_room(n_bytes, flags & HAS_STATUS);
    *head = (bl_uplink_head){.run = packet[0],
                             .signs_off = flags & SIGNS_OFF,
                             .has_status = flags & HAS_STATUS,
                             .segment = {(uint16_t)bl_get_le(packet + 1, 2), word & OFFSET_MASK,
                                         n_room, packet + n_bytes - n_room}};
    if (head->has_status)
        head->status = read_status(packet + BL_UPLINK_HEAD_BYTES);
    bl_segment *s = &head->segment;
    if (flags & IS_PADDED) {
        do
            s->n_bytes--;
        while (s->n_bytes > 0 && !s->data[s->n_bytes]);
        if (s->data[s->n_bytes] != PADDING_MARK)
            return false;
    }
    return flags <= (HAS_STATUS | IS_PADDED | SIGNS_OFF);
}
