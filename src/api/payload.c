#include "api/payload.h"

#include "api/setup.h"
#include "api/tx_mode.h"

#include <unistd.h>

enum { DEFAULT_PACKET_BYTES = 1000 };

bool bl_payload_is_from_caller(const bl_options *o)
{
    return !o->from_program && !o->in && !o->n_packets && !o->udp && !o->tun;
}

bool bl_payload_open(bl_payload *p, const bl_options *o, const bl_profile *profile, bl_error *error)
{
    const bool takes_datagrams = o->udp || o->tun, from_caller = bl_payload_is_from_caller(o);
    *p = (bl_payload){.options = *o,
                      .packets = {.path = o->in,
                                  .n_packets = o->n_packets,
                                  .packet_bytes = o->packet_bytes ? o->packet_bytes
                                                  : takes_datagrams || from_caller
                                                      ? BL_MAX_PACKET_BYTES
                                                      : DEFAULT_PACKET_BYTES,
                                  .interrupted = o->interrupted,
                                  .seed = o->seed == BL_NO_SEED ? 0 : (uint8_t)o->seed,
                                  .packet = {.user = o->user < 0 ? 0 : o->user,
                                             .copies_left = o->n_copies ? o->n_copies - 1 : 0}}};
    if (!bl_options_read_mode(o, profile, &p->packets.packet.mcs, &(bl_mode){0}, error))
        return false;
    if (takes_datagrams && (o->in || o->n_copies > 1 || o->multiuser.n_users))
        return bl_fail(error, "{{udp}} and {{tun}} do not go with {{in}}, {{repeat}} or {{users}}");
    if (from_caller && (o->n_copies > 1 || o->multiuser.n_users))
        return bl_fail(error, "{{repeat}} and {{users}} need {{in}} or {{packets}}");
    if (from_caller && o->n_aggregate_packets > 1)
        return bl_fail(error, "{{aggregate}} needs {{in}}, {{packets}}, {{udp}} or {{tun}}");
    if (!takes_datagrams && !from_caller && !o->in == !o->n_packets)
        return bl_fail(error, "give either {{in FILE}} or {{packets N}}");
    /* What a program writes to a file stays the same from run to run. */
    if (o->seed == BL_NO_SEED && !(from_caller && bl_options_radio_is_file(o)) &&
        getentropy(&p->packets.chance, sizeof p->packets.chance) != 0)
        p->packets.chance = (uint8_t)getpid();
    return bl_packetizer_open(&p->packets, error) &&
           bl_datagrams_open(&p->datagrams, &p->options, true, error);
}

void bl_payload_close(bl_payload *p)
{
    bl_packetizer_close(&p->packets);
    bl_datagrams_close(&p->datagrams);
}

bool bl_payload_next(bl_payload *p, const bl_packet **next, bl_error *error)
{
    size_t n_bytes = 0;
    *next = NULL;
    p->idle = false;
    if (!p->datagrams.name || bl_packetizer_has_ended(&p->packets))
        return bl_packetizer_next(&p->packets, next, error);
    if (!bl_datagrams_take(&p->datagrams, p->packets.data, p->packets.packet_bytes, &n_bytes,
                           error))
        return false;
    if (!bl_interrupted(&p->options) && !(p->idle = !n_bytes))
        *next = bl_packetizer_wrap(&p->packets, n_bytes);
    return true;
}
