#include "output/endpoint.h"

#include "core/error.h"

#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool bl_endpoint_parse(bl_endpoint *e, const char *text, bl_error *error)
{
    const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
    const char *host = colon ? text : "127.0.0.1";
    const size_t n_written = colon ? (size_t)(colon - text) : strlen(host);
    const size_t n_brackets = n_written > 1 && *host == '[' && host[n_written - 1] == ']';
    const size_t n_host = n_written - 2 * n_brackets;
    if (!n_host || n_host >= sizeof e->host || !*port || port[strspn(port, "0123456789")] ||
        strtol(port, NULL, 10) > UINT16_MAX)
        return bl_fail(error, "'%s' is not PORT or HOST:PORT, with a port from 0 to 65535", text);
    snprintf(e->host, sizeof e->host, "%.*s", (int)n_host, host + n_brackets);
    struct addrinfo *found = NULL;
    const int code = getaddrinfo(e->host, port, NULL, &found);
    if (code || !found)
        return bl_fail(error, "cannot find %s: %s", e->host, gai_strerror(code));
    /* Most tools take `localhost` as IPv4. */
    const struct addrinfo *best = found;
    for (const struct addrinfo *at = found; at && best->ai_family != AF_INET; at = at->ai_next)
        best = at->ai_family == AF_INET ? at : best;
    memcpy(&e->address, best->ai_addr, e->n_bytes = best->ai_addrlen);
    freeaddrinfo(found);
    return true;
}

int bl_endpoint_port(const bl_endpoint *e)
{
    char port[NI_MAXSERV] = "0";
    getnameinfo((const struct sockaddr *)&e->address, e->n_bytes, NULL, 0, port, sizeof port,
                NI_NUMERICSERV);
    return (int)strtol(port, NULL, 10);
}
