/*
 * What nodes and the air say to each other over a Unix socket: a request, then its reply, each a
 * fixed header followed by [antenna][n_samples] samples. Both ends are the same release, on one
 * computer.
 *
 * Asking for samples up to some time, or waiting until it, declares that the node has reached
 * that time, and so will send nothing before it. The air hands out samples only once every
 * transmitter has said so, which makes the result independent of who runs how fast.
 */
#ifndef BEAMLOOP_AIR_PROTOCOL_H
#define BEAMLOOP_AIR_PROTOCOL_H

#include "air/medium.h"
#include "air/status.h"

#include <stddef.h>
#include <string.h>
#include <sys/un.h>

enum { BL_AIR_MAGIC = 0x414c4201, BL_AIR_MAX_SAMPLES = 8192, BL_AIR_PATIENCE_MS = 100 };

typedef enum {
    BL_AIR_DESCRIBE, /* the named node, or the most antennas that any has */
    BL_AIR_JOIN,
    BL_AIR_READ,
    BL_AIR_WRITE,
    BL_AIR_WAIT, /* until `index` */
    BL_AIR_SKIP, /* the same, and what is received meanwhile is dropped */
} bl_air_verb;

typedef struct {
    uint32_t magic, verb;
    int32_t n_rx, n_tx; /* to join with; -1 for all that the node has */
    int32_t n_samples;
    uint64_t index;
    double rate_hz; /* 0 for the scenario's; the frequencies too */
    double rx_freq_hz, tx_freq_hz;
    char node[BL_NODE_NAME_BYTES]; /* empty: the first free one that fits */
} bl_air_request;

typedef struct {
    uint32_t magic, status;
    int32_t n_samples;
    uint64_t index; /* of the samples; else of the node's present */
    double rate_hz, freq_hz;
    bool paced;
    /* A node's later fields are the air's own. Left out, they do not part one release from another.
     */
    _Alignas(bl_air_node) uint8_t node[offsetof(bl_air_node, n_subarrays)];
    char message[248];
    /* These two took the end of the message, where an earlier release has zeros. */
    float phase_noise_deg;
    int32_t adc_bits;
} bl_air_reply;

static inline bl_air_node bl_air_reply_node(const bl_air_reply *reply)
{
    bl_air_node node = {
        .n_subarrays = 1, .phase_noise_deg = reply->phase_noise_deg, .adc_bits = reply->adc_bits};
    memcpy(&node, reply->node, sizeof reply->node);
    return node;
}

/* The socket of the air with this name, in a folder that only this user can enter. */
bool bl_air_address(const char *name, struct sockaddr_un *address, bl_error *error);

#endif
