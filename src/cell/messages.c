#include "cell/messages.h"

#include "coding/checksum.h"
#include "core/numeric.h"

#include <string.h>

/* In the place of the count of grants, where a mobile that knows no beams sees damage. */
enum { SOUNDING_MARK = 254, BEAM_MARK = 255 };
_Static_assert((int)BL_MAX_GRANTS < (int)SOUNDING_MARK, "a mark is no count");

enum { REPORT_HEARD_BEAM = 0x80, REPORT_MCS_SHIFT = 3, REPORT_FIELD = 0x07 };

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
    bytes[2] = (uint8_t)(g->kind | (g->sounder + 1) << 4);
    bytes[3] = (uint8_t)g->block;
    bytes[4] = (uint8_t)(g->mcs | g->layer << 4);
    bl_put_le(bytes + 5, (uint64_t)lround(g->advance_samples * advance_steps), 2);
    bl_put_le(bytes + 7, (uint64_t)lround(g->shift_subcarriers * shift_steps), 2);
    bytes[9] = (uint8_t)lround(-g->power_db * power_steps);
    bl_put_le(bytes + 10, g->ack, 2);
}

static bool read_grant(const bl_layout *l, const uint8_t *bytes, bl_grant *g)
{
    *g = (bl_grant){.kind = bytes[2] & 15,
                    .address = (uint16_t)bl_get_le(bytes, 2),
                    .block = bytes[3],
                    .layer = bytes[4] >> 4,
                    .mcs = bytes[4] & 15,
                    .sounder = (bytes[2] >> 4) - 1,
                    .advance_samples = (int16_t)bl_get_le(bytes + 5, 2) / advance_steps,
                    .shift_subcarriers = (int16_t)bl_get_le(bytes + 7, 2) / shift_steps,
                    .power_db = -bytes[9] / power_steps,
                    .ack = (uint16_t)bl_get_le(bytes + 10, 2)};
    bl_grant limited = *g;
    bl_grant_round(l, &limited);
    return g->kind <= BL_GRANT_REFUSAL && g->sounder < BL_SOUNDERS &&
           (g->block + 1) * l->width <= l->grid->n_used && g->layer < BL_MAX_SHARE &&
           bl_layout_has_mcs(l, g->mcs) && limited.advance_samples == g->advance_samples &&
           limited.shift_subcarriers == g->shift_subcarriers && limited.power_db == g->power_db;
}

static int write_segment(const bl_segment *s, uint8_t *bytes)
{
    bl_put_le(bytes, s->user, 2);
    bl_put_le(bytes + 2, s->offset, 2);
    bl_put_le(bytes + 4, s->n_bytes, 2);
    if (s->n_bytes)
        memcpy(bytes + BL_SEGMENT_HEAD_BYTES, s->data, s->n_bytes);
    return BL_SEGMENT_HEAD_BYTES + s->n_bytes;
}

static bool read_segment(const uint8_t *bytes, size_t n_bytes, bl_segment *s)
{
    if (n_bytes < BL_SEGMENT_HEAD_BYTES)
        return false;
    *s = (bl_segment){(uint16_t)bl_get_le(bytes, 2), (uint16_t)bl_get_le(bytes + 2, 2),
                      (int)bl_get_le(bytes + 4, 2), bytes + BL_SEGMENT_HEAD_BYTES};
    return (size_t)s->n_bytes <= n_bytes - BL_SEGMENT_HEAD_BYTES;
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
    int n = BL_CONTROL_HEAD_BYTES;
    for (int i = 0; i < c->n_grants; i++, n += BL_GRANT_BYTES)
        write_grant(&c->grants[i], bytes + n);
    for (int i = 0; i < c->n_segments; i++)
        n += write_segment(&c->segments[i], bytes + n);
    return n;
}

bl_control_status bl_control_read(const bl_layout *l, const uint8_t *bytes, size_t n_bytes,
                                  bl_control *c)
{
    if (n_bytes < BL_CONTROL_HEAD_BYTES)
        return BL_CONTROL_DAMAGED;
    if (!is_ours(l, bytes))
        return BL_CONTROL_FOREIGN;
    c->epoch = (uint16_t)bl_get_le(bytes + 3, 2);
    c->frame = (uint32_t)bl_get_le(bytes + 5, 4);
    c->n_grants = bytes[9];
    size_t n = BL_CONTROL_HEAD_BYTES;
    if (c->n_grants > BL_MAX_GRANTS || n + (size_t)c->n_grants * BL_GRANT_BYTES > n_bytes)
        return BL_CONTROL_DAMAGED;
    for (int i = 0; i < c->n_grants; i++, n += BL_GRANT_BYTES)
        if (!read_grant(l, bytes + n, &c->grants[i]))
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
    bytes[BL_CONTROL_HEAD_BYTES] = (uint8_t)m->subarray;
    return BL_CONTROL_HEAD_BYTES + 1 +
           write_segment(&m->segment, bytes + BL_CONTROL_HEAD_BYTES + 1);
}

bool bl_beam_message_read(const bl_layout *l, const uint8_t *bytes, size_t n_bytes,
                          bl_beam_message *m)
{
    if (n_bytes < BL_BEAM_HEAD_BYTES || !is_ours(l, bytes) || bytes[9] < SOUNDING_MARK)
        return false;
    *m = (bl_beam_message){.is_sounding = bytes[9] == SOUNDING_MARK,
                           .epoch = (uint16_t)bl_get_le(bytes + 3, 2),
                           .frame = (uint32_t)bl_get_le(bytes + 5, 4),
                           .subarray = bytes[BL_CONTROL_HEAD_BYTES]};
    return m->subarray < BL_MAX_SUBARRAYS &&
           read_segment(bytes + BL_CONTROL_HEAD_BYTES + 1, n_bytes - BL_CONTROL_HEAD_BYTES - 1,
                        &m->segment);
}

void bl_uplink_write(const bl_uplink_head *head, uint8_t *packet, int n_bytes)
{
    memset(packet, 0, n_bytes);
    packet[0] = head->run;
    bl_put_le(packet + 1, head->ack, 2);
    const int end = 3 + write_segment(&head->segment, packet + 3);
    const bl_beam_report *r = &head->report;
    if (end < n_bytes)
        packet[end] =
            (uint8_t)((r->heard_beam ? REPORT_HEARD_BEAM : 0) | r->mcs << REPORT_MCS_SHIFT |
                      (r->has_subarray ? r->subarray + 1 : 0));
}

bool bl_uplink_read(const uint8_t *packet, int n_bytes, bl_uplink_head *head)
{
    head->run = packet[0];
    head->ack = (uint16_t)bl_get_le(packet + 1, 2);
    if (!read_segment(packet + 3, n_bytes - 3, &head->segment))
        return false;
    const int end = BL_UPLINK_HEAD_BYTES + head->segment.n_bytes;
    const int report = end < n_bytes ? packet[end] : 0, choice = report & REPORT_FIELD;
    head->report = (bl_beam_report){.heard_beam = report & REPORT_HEARD_BEAM,
                                    .mcs = report >> REPORT_MCS_SHIFT & REPORT_FIELD,
                                    .has_subarray = choice > 0,
                                    .subarray = BL_MAX(choice - 1, 0)};
    return true;
}
