#include "live/traffic.h"

#include "api/datagrams.h"
#include "api/file_list.h"
#include "link/mac.h"
#include "output/events.h"
#include "output/tun.h"

#include <string.h>

static const char placeholder[] = "{user}";

/* Of a file whose name was not known when the others were checked. */
static bool is_free(const traffic *t, const char *path, bl_error *error)
{
    bl_file_set own = *t->files;
    bl_file_set_add(&own, path, true);
    if (!bl_options_check_files(t->options, BL_OUT_BY_MOBILE, &own, error))
        return false;
    if (!t->options->run_files)
        return true;
    bl_file_set all = *t->options->run_files;
    bl_file_set_add(&all, path, true);
    return bl_file_set_check(&all, error);
}

static bool open_output(void *context, int user, bl_output *output, bl_error *error)
{
    traffic *t = context;
    const char *name = t->options->out;
    if (!name || !strstr(name, placeholder)) {
        if (!t->first_out.file)
            cli_warn("a file is coming, but is not kept: %s",
                     name ? "put {user} in the name after --out" : "give --out");
        t->streams.incomplete |= name && !t->first_out.file;
        *output = t->first_out;
        t->first_out = (bl_output){0};
        return true;
    }
    const char *path = bl_user_path(&t->arena, name, user);
    return bl_arena_check(&t->arena, error) && bl_output_open(output, path, error) &&
           (user == t->options->user || is_free(t, path, error));
}

static void on_event(void *context, const bl_traffic_event *e)
{
    const traffic *t = context;
    const char *direction = e->kind == BL_TRAFFIC_SENT ? "sent" : "received";
    if (t->is_link && e->kind == BL_TRAFFIC_UNSENT) {
        cli_warn("incomplete: %s", t->streams.peers->sending == BL_FILE_REFUSED
                                       ? "the other end did not keep our file. Has it an --out?"
                                       : "our file was not sent whole");
    } else if (t->is_link && e->kind == BL_TRAFFIC_CUT_SHORT) {
        cli_warn("incomplete: only %ju bytes of the other end's file came%s", (uintmax_t)e->n_bytes,
                 t->staged.is_direct ? "" : ", and were not kept");
    } else if (e->kind == BL_TRAFFIC_UNSENT) {
        cli_warn("incomplete: %s was not sent whole, as user %d's", t->options->in, e->user);
    } else if (e->kind == BL_TRAFFIC_BLOCKED) {
        cli_warn("%s is not being read, so the file for it waits. Nothing is lost",
                 bl_output_name(e->path));
    } else if (e->kind == BL_TRAFFIC_CUT_SHORT) {
        cli_warn("incomplete: %s holds only %ju bytes of its file", e->path, (uintmax_t)e->n_bytes);
    } else {
        const bool is_discarded = e->kind == BL_TRAFFIC_RECEIVED && t->options->out && !e->path;
        if (t->is_link)
            bl_note(t->options, "%s a file of %ju bytes%s.",
                    e->kind == BL_TRAFFIC_SENT ? "Sent" : "Received", (uintmax_t)e->n_bytes,
                    e->ok             ? ", and its SHA-256 matches"
                    : t->options->out ? ", DAMAGED and not kept"
                                      : ", and not kept");
        else
            bl_note(t->options, "User %d: %s a file of %ju bytes%s.", e->user, direction,
                    (uintmax_t)e->n_bytes,
                    !e->ok         ? ", DAMAGED"
                    : is_discarded ? ", and did not keep it"
                                   : "");
        bl_event_write(t->events, "file",
                       json_pack("{s:i, s:s, s:I, s:b}", "user", e->user, "direction", direction,
                                 "bytes", (json_int_t)e->n_bytes, "ok",
                                 e->ok && (t->is_link || !is_discarded)));
    }
}

bool traffic_open(traffic *t, const bl_options *o, int n_streams, bl_output *events,
                  bl_file_set *files, bl_error *error)
{
    *t = (traffic){.options = o, .events = events, .files = files};
    const bl_traffic_config config = {.n_streams = n_streams,
                                      .sizes = BL_CELL_ARQ_SIZES,
                                      .in_path = o->in,
                                      .open_output = open_output,
                                      .on_event = on_event,
                                      .context = t};
    if (!bl_traffic_open(&t->streams, &config, error))
        return false;
    const char *mark = o->out ? strstr(o->out, placeholder) : NULL;
    if (mark && strstr(mark + 1, placeholder))
        return bl_fail(error, "--out may hold %s once", placeholder);
    t->streams.tun_name = o->tun;
    return (!o->out || mark || bl_output_open(&t->first_out, o->out, error)) &&
           (!o->tun || (t->streams.tun = bl_tun_open(o->tun, error)) >= 0);
}

static bool open_staged(void *context, int user, bl_output *output, bl_error *error)
{
    traffic *t = context;
    (void)user;
    if (!t->options->out) {
        cli_warn("a file is coming, but is not kept: give --out");
        return true;
    }
    if (t->staged.is_direct && t->has_opened)
        return bl_fail(error, "the other end restarted, and %s cannot be written again",
                       bl_output_name(t->options->out));
    t->has_opened = true;
    return bl_staged_open(&t->staged, output, error);
}

static bool close_staged(void *context, bl_output *output, bool is_whole, bl_error *error)
{
    return bl_staged_close(&((traffic *)context)->staged, output, is_whole, error);
}

bool traffic_open_link(traffic *t, const bl_options *o, bl_output *events, bl_file_set *files,
                       bl_error *error)
{
    *t = (traffic){.options = o, .events = events, .files = files, .is_link = true};
    const bl_traffic_config config = {.n_streams = 1,
                                      .sizes = BL_LINK_ARQ_SIZES,
                                      .in_path = o->in,
                                      .open_output = open_staged,
                                      .close_output = close_staged,
                                      .fills = !o->in && !o->out && !o->tun && !o->udp,
                                      .on_event = on_event,
                                      .context = t};
    if (!bl_traffic_open(&t->streams, &config, error))
        return false;
    t->streams.tun_name = o->tun;
    return (!o->out || bl_staged_init(&t->staged, o->out, error)) &&
           (!o->udp || bl_datagrams_open_both_ways(&t->streams, o, error)) &&
           (!o->tun || (t->streams.tun = bl_tun_open(o->tun, error)) >= 0);
}

bool traffic_close(traffic *t, bl_error *error)
{
    bool ok = bl_output_close(&t->first_out, error);
    ok &= bl_traffic_close(&t->streams, error);
    bl_arena_free(&t->arena);
    return ok;
}
