#include "mac/packetizer.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/files.h"
#include "core/numeric.h"
#include "mac/transfer_tag.h"

#include <errno.h>
#include <string.h>

static bool is_interrupted(const bl_packetizer *p)
{
    return p->interrupted && p->interrupted();
}

bool bl_packetizer_open(bl_packetizer *p, bl_error *error)
{
    p->packet.data = p->data;
    if (!p->path)
        return true;
    if (!bl_source_open(&p->source, p->path, error))
        return false;
    if (p->packet.copies_left && !(p->spool = bl_temporary_file()))
        return bl_fail_as(IO, error, "cannot make a temporary file for {{repeat}}: %s",
                          strerror(errno));
    return true;
}

void bl_packetizer_close(bl_packetizer *p)
{
    bl_source_close(&p->source);
    if (p->spool)
        fclose(p->spool);
    p->spool = NULL;
}

static bool fail_spool(bl_error *error)
{
    return bl_fail_as(IO, error, "cannot keep the input for {{repeat}}: %s", strerror(errno));
}

static bool read_again(bl_packetizer *p, bl_error *error)
{
    bl_packet *packet = &p->packet;
    const uint64_t n_left = p->source.n_read - (uint64_t)packet->sequence * p->packet_bytes;
    packet->n_bytes = BL_MIN(n_left, p->packet_bytes);
    packet->last = packet->n_bytes == n_left;
    return fread(p->data, 1, packet->n_bytes, p->spool) == packet->n_bytes || fail_spool(error);
}

static bool read_packet(bl_packetizer *p, bl_error *error)
{
    bl_packet *packet = &p->packet;
    if (p->gave_all)
        return read_again(p, error);
    if ((!p->n_given && !bl_source_look_ahead(&p->source, p->packet_bytes + 1, error)) ||
        (!is_interrupted(p) && !bl_source_read(&p->source, p->data, p->packet_bytes,
                                               &packet->n_bytes, &packet->last, error)))
        return is_interrupted(p);
    return !p->spool ||
           (fwrite(p->data, 1, packet->n_bytes, p->spool) == packet->n_bytes &&
            (!packet->last || fflush(p->spool) == 0)) ||
           fail_spool(error);
}

static void start_next_copy(bl_packetizer *p)
{
    p->packet.copies_left--;
    p->packet.sequence = 0;
    if (p->spool)
        rewind(p->spool);
}

static uint8_t choose_tag(const bl_packetizer *p)
{
    const bl_source *s = &p->source;
    const uint32_t first_crc = bl_crc32(0, p->data, p->packet.n_bytes);
    if (p->packet.pattern ||
        (s->seen_all && s->n_seen <= (BL_TAG_MIN_CHECKED_PACKETS - 1) * p->packet_bytes))
        return (uint8_t)(first_crc ^ p->seed);
    return s->seen_all ? bl_tag_of_file(first_crc, s->seen_crc)
                       : bl_tag_of_stream(first_crc, s->seen_crc ^ p->seed ^ p->chance);
}

static const bl_packet *give(bl_packetizer *p)
{
    if (p->n_given++ == 0)
        p->packet.transfer = choose_tag(p);
    p->gave_all |= p->packet.last;
    return &p->packet;
}

const bl_packet *bl_packetizer_wrap(bl_packetizer *p, size_t n_bytes)
{
    p->packet.n_bytes = n_bytes;
    p->packet.sequence = (uint32_t)p->n_given;
    p->packet.last = p->n_given + 1 == p->n_packets;
    return give(p);
}

bool bl_packetizer_next(bl_packetizer *p, const bl_packet **next, bl_error *error)
{
    bl_packet *packet = &p->packet;
    *next = NULL;
    if (bl_packetizer_has_ended(p))
        return true;
    if (packet->last)
        start_next_copy(p);
    else if (p->n_given && packet->sequence++ == UINT32_MAX)
        return bl_fail(error, "%s needs more than 2^32 packets: raise {{packet-size}}", p->path);
    packet->pattern = !p->path;
    if (p->path && !read_packet(p, error))
        return false;
    if (packet->pattern) {
        packet->n_bytes = p->packet_bytes;
        packet->last = packet->sequence + 1ull == p->n_packets;
        bl_test_pattern(packet->sequence, p->data, packet->n_bytes);
    }
    *next = is_interrupted(p) ? NULL : give(p);
    return true;
}
