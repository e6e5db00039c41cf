#include "mac/packetizer.h"

#include "coding/checksum.h"
#include "core/error.h"
#include "core/files.h"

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
    p->file = strcmp(p->path, "-") ? fopen(p->path, "rbe") : stdin;
    if (!p->file)
        return bl_fail_as(IO, error, "cannot read %s: %s", p->path, strerror(errno));
    if (p->packet.copies_left && !(p->spool = bl_temporary_file()))
        return bl_fail_as(IO, error, "cannot make a temporary file for {{repeat}}: %s",
                          strerror(errno));
    return true;
}

void bl_packetizer_close(bl_packetizer *p)
{
    if (p->file && p->file != stdin)
        fclose(p->file);
    if (p->spool)
        fclose(p->spool);
    p->file = p->spool = NULL;
}

static bool read_packet(bl_packetizer *p, bl_error *error)
{
    bl_packet *packet = &p->packet;
    packet->n_bytes = fread(p->data, 1, p->packet_bytes, p->file);
    /* The header says whether this is the last packet, so look one byte ahead. */
    const int next = ferror(p->file) || feof(p->file) ? EOF : getc(p->file);
    if (ferror(p->file))
        return is_interrupted(p) ||
               bl_fail_as(IO, error, "cannot read %s: %s", p->path, strerror(errno));
    packet->last = next == EOF;
    if (!packet->last)
        ungetc(next, p->file);
    if (p->spool && (fwrite(p->data, 1, packet->n_bytes, p->spool) != packet->n_bytes ||
                     (packet->last && fflush(p->spool) != 0)))
        return bl_fail_as(IO, error, "cannot keep the input for {{repeat}}: %s", strerror(errno));
    return true;
}

static void start_next_copy(bl_packetizer *p)
{
    p->packet.copies_left--;
    p->packet.sequence = 0;
    if (p->spool) {
        FILE *spool = p->spool;
        p->spool = NULL;
        bl_packetizer_close(p);
        p->file = spool;
    }
    if (p->file)
        rewind(p->file);
}

/* The first packet's contents go into the tag that tells one transfer from the next. */
static const bl_packet *give(bl_packetizer *p)
{
    if (p->n_given++ == 0)
        p->packet.transfer ^= (uint8_t)bl_crc32(0, p->data, p->packet.n_bytes);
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
    packet->pattern = !p->file;
    if (p->file && !read_packet(p, error))
        return false;
    if (packet->pattern) {
        packet->n_bytes = p->packet_bytes;
        packet->last = packet->sequence + 1ull == p->n_packets;
        bl_test_pattern(packet->sequence, p->data, packet->n_bytes);
    }
    *next = is_interrupted(p) ? NULL : give(p);
    return true;
}
