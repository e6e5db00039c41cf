#include "common/payload.h"

#include "coding/checksum.h"

#include <errno.h>
#include <string.h>

enum { DEFAULT_PACKET_BYTES = 1000 };

static bool open_datagrams(payload *p, const cli_options *o, bl_error *error)
{
    if (o->in || o->n_copies > 1 || o->multiuser.n_users)
        return bl_fail(error, "--udp and --tun do not go with --in, --repeat or --users");
    p->packet.pattern = false;
    p->packet_bytes = o->packet_bytes ? o->packet_bytes : BL_MAX_PACKET_BYTES;
    return datagrams_open(&p->datagrams, o, true, error);
}

bool payload_open(payload *p, const cli_options *options, const bl_profile *profile,
                  bl_file_set *files, bl_error *error)
{
    *p = (payload){.name = options->in,
                   .n_packets = options->n_packets,
                   .packet_bytes =
                       options->packet_bytes ? options->packet_bytes : DEFAULT_PACKET_BYTES,
                   .packet = {.data = p->data,
                              .mcs = BL_MCS_QPSK_1_2,
                              .user = options->user < 0 ? 0 : options->user,
                              .transfer = options->seed == CLI_NO_SEED ? 0 : (uint8_t)options->seed,
                              .copies_left = options->n_copies ? options->n_copies - 1 : 0,
                              .pattern = !options->in}};
    if (options->mcs && !bl_mcs_parse(profile, options->mcs, &p->packet.mcs, error))
        return bl_fail_in(error, "--mcs");
    if (options->udp || options->tun)
        return open_datagrams(p, options, error);
    if (!options->in == !options->n_packets)
        return bl_fail(error, "give either --in FILE or --packets N");
    if (!options->in)
        return true;
    bl_file_set_add(files, options->in, false);
    p->file = strcmp(options->in, "-") ? fopen(options->in, "rbe") : stdin;
    if (!p->file)
        return bl_fail(error, "cannot read %s: %s", options->in, strerror(errno));
    if (p->packet.copies_left && !(p->spool = bl_temporary_file()))
        return bl_fail(error, "cannot make a temporary file for --repeat: %s", strerror(errno));
    return true;
}

void payload_close(payload *p)
{
    if (p->file && p->file != stdin)
        fclose(p->file);
    if (p->spool)
        fclose(p->spool);
    p->file = p->spool = NULL;
    datagrams_close(&p->datagrams);
}

static bool read_packet(payload *p, bl_error *error)
{
    bl_packet *packet = &p->packet;
    packet->n_bytes = fread(p->data, 1, p->packet_bytes, p->file);
    /* The header says whether this is the last packet, so look one byte ahead. */
    const int next = ferror(p->file) || feof(p->file) ? EOF : getc(p->file);
    if (ferror(p->file))
        return cli_interrupted() || bl_fail(error, "cannot read %s: %s", p->name, strerror(errno));
    packet->last = next == EOF;
    if (!packet->last)
        ungetc(next, p->file);
    if (p->spool && (fwrite(p->data, 1, packet->n_bytes, p->spool) != packet->n_bytes ||
                     (packet->last && fflush(p->spool) != 0)))
        return bl_fail(error, "cannot keep the input for --repeat: %s", strerror(errno));
    return true;
}

static void start_next_copy(payload *p)
{
    p->packet.copies_left--;
    p->packet.sequence = 0;
    if (p->spool) {
        FILE *spool = p->spool;
        p->spool = NULL;
        payload_close(p);
        p->file = spool;
    }
    if (p->file)
        rewind(p->file);
}

/* Without --packets, none is ever the last. */
static bool next_datagram(payload *p, const bl_packet **next, bl_error *error)
{
    bl_packet *packet = &p->packet;
    if (!datagrams_take(&p->datagrams, p->data, p->packet_bytes, &packet->n_bytes, error))
        return false;
    if (cli_interrupted() || (p->idle = !packet->n_bytes))
        return true;
    packet->sequence = (uint32_t)p->n_given;
    if (p->n_given++ == 0)
        packet->transfer ^= (uint8_t)bl_crc32(0, p->data, packet->n_bytes);
    packet->last = p->n_given == p->n_packets;
    *next = packet;
    return true;
}

bool payload_next(payload *p, const bl_packet **next, bl_error *error)
{
    bl_packet *packet = &p->packet;
    *next = NULL;
    p->idle = false;
    if (packet->last && !packet->copies_left)
        return true;
    if (p->datagrams.name)
        return next_datagram(p, next, error);
    if (packet->last)
        start_next_copy(p);
    else if (p->n_given && packet->sequence++ == UINT32_MAX)
        return bl_fail(error, "%s needs more than 2^32 packets: raise --packet-size", p->name);

    if (p->file) {
        if (!read_packet(p, error))
            return false;
    } else {
        packet->n_bytes = p->packet_bytes;
        packet->last = packet->sequence + 1ull == p->n_packets;
        bl_test_pattern(packet->sequence, p->data, packet->n_bytes);
    }
    if (p->n_given++ == 0)
        packet->transfer ^= (uint8_t)bl_crc32(0, p->data, packet->n_bytes);
    *next = cli_interrupted() ? NULL : packet;
    return true;
}
