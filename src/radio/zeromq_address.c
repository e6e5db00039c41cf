/* What follows zmq: in a radio's address: an endpoint for each antenna, and settings. */
#include "radio/zeromq.h"

#include "core/error.h"
#include "core/text.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static const char loopback[] = "127.0.0.1";

static bool parse_type(bl_zmq_address *a, const char *value, bool transmit, bl_error *error)
{
    static const char *const names[2][BL_ZMQ_PATTERN_COUNT] = {{"pull", "sub", "req"},
                                                               {"push", "pub", "rep"}};
    const char *const *own = names[transmit];
    a->has_pattern = true;
    for (a->pattern = 0; a->pattern < BL_ZMQ_PATTERN_COUNT; a->pattern++)
        if (bl_names_match(value, own[a->pattern]))
            return true;
    return bl_fail(error, "zmq: type names our own socket, which to %s is %s, %s or %s, not '%s'",
                   transmit ? "send" : "receive", own[0], own[1], own[2], value);
}

static bool parse_flag(bool *flag, const char *key, const char *value, bl_error *error)
{
    *flag = !value || bl_names_match(value, "yes") || bl_names_match(value, "true");
    return *flag || bl_names_match(value, "no") || bl_names_match(value, "false") ||
           bl_fail(error, "zmq: %s takes yes or no, not '%s'", key, value);
}

/* PORT, HOST:PORT and tcp://HOST:PORT. libzmq would wrap a port that is too large. */
static const char *tcp_endpoint(bl_arena *arena, const char *item, bl_error *error)
{
    const char *host = strncmp(item, "tcp://", 6) ? item : item + 6, *colon = strrchr(host, ':');
    const char *digits = colon ? colon + 1 : host;
    const long port = digits[strspn(digits, "0123456789")] ? 0 : strtol(digits, NULL, 10);
    if (port < 1 || port > UINT16_MAX || strchr(host, '/')) {
        bl_error_set(error,
                     "zmq: '%s' is none of PORT, tcp://HOST:PORT and ipc://PATH with a port from 1 "
                     "to 65535, nor one of the settings type=, tags, key=, bind and connect",
                     item);
        return NULL;
    }
    const int n_host = colon ? (int)(colon - host) : 0;
    const char *endpoint = !n_host || !strncmp(host, "localhost:", 10)
                               ? bl_arena_printf(arena, "tcp://%s:%ld", loopback, port)
                               : bl_arena_printf(arena, "tcp://%.*s:%ld", n_host, host, port);
    return bl_arena_check(arena, error) ? endpoint : NULL;
}

static bool add_endpoint(bl_zmq_address *a, bl_arena *arena, const char *item, bl_error *error)
{
    const char *endpoint = strncmp(item, "ipc://", 6) ? tcp_endpoint(arena, item, error) : item;
    if (!endpoint)
        return false;
    if (a->n_endpoints == BL_MAX_ANTENNAS)
        return bl_fail(error, "zmq: takes at most %d addresses", BL_MAX_ANTENNAS);
    for (int i = 0; i < a->n_endpoints; i++)
        if (!strcmp(a->endpoints[i], endpoint))
            return bl_fail(error, "zmq: %s is named twice, and each antenna needs its own",
                           endpoint);
    a->endpoints[a->n_endpoints++] = endpoint;
    /* To bind, libzmq would remove whatever is there. */
    struct stat status;
    return endpoint != item || lstat(item + 6, &status) != 0 || S_ISSOCK(status.st_mode) ||
           bl_fail(error, "zmq: %s exists, and is not a socket", item + 6);
}

static bool parse_item(bl_zmq_address *a, bl_arena *arena, char *item, bool transmit,
                       bl_error *error)
{
    if (strstr(item, "://"))
        return add_endpoint(a, arena, item, error);
    const char *key = strsep(&item, "="), *value = item;
    if (value && bl_names_match(key, "type"))
        return parse_type(a, value, transmit, error);
    if (value && bl_names_match(key, "key")) {
        a->key = *value ? value : NULL;
        return true;
    }
    if (bl_names_match(key, "tags")) {
        a->has_tags = true;
        return parse_flag(&a->tags, key, value, error);
    }
    if (!value && (bl_names_match(key, "bind") || bl_names_match(key, "connect"))) {
        a->binds = bl_names_match(key, "bind");
        return true;
    }
    if (item)
        item[-1] = '=';
    return add_endpoint(a, arena, key, error);
}

bool bl_zmq_parse_address(bl_zmq_address *a, bl_arena *arena, char *text, bool transmit,
                          bl_error *error)
{
    *a = (bl_zmq_address){.binds = transmit};
    for (char *item; (item = strsep(&text, ","));)
        if (!parse_item(a, arena, bl_text_trim(item), transmit, error))
            return false;
    if (a->key && a->has_pattern && a->pattern != BL_ZMQ_PUB)
        return bl_fail(error, "zmq: a key is for the types pub and sub");
    if (a->key) {
        a->pattern = BL_ZMQ_PUB;
        a->has_pattern = true;
    }
    return a->n_endpoints || bl_fail(error, "zmq: needs an address, such as zmq:5555");
}
