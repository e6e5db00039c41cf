/* A network address as users write it: PORT for loopback, HOST:PORT or [IPV6]:PORT. */
#ifndef BEAMLOOP_OUTPUT_ENDPOINT_H
#define BEAMLOOP_OUTPUT_ENDPOINT_H

#include <beamloop/types.h>

#include <sys/socket.h>

typedef struct {
    char host[256]; /* as it was written */
    struct sockaddr_storage address;
    socklen_t n_bytes;
} bl_endpoint;

bool bl_endpoint_parse(bl_endpoint *endpoint, const char *text, bl_error *error);

int bl_endpoint_port(const bl_endpoint *endpoint);

#endif
