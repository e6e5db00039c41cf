#include "common/verdict.h"

#include "output/events.h"

#include <string.h>

void verdict_init(verdict *v, const bl_air_scenario *scenario, const bl_medium *medium)
{
    *v = (verdict){.scenario = scenario, .medium = medium, .base = -1};
    for (int i = 0; i < BL_MAX_NODES; i++)
        v->mobiles[i] = (verdict_mobile){
            .user = -1, .joined_s = NAN, .timing_error_s = NAN, .cfo_subcarriers = NAN};
}

static double number(const json_t *event, const char *key)
{
    const json_t *value = json_object_get(event, key);
    return json_is_number(value) ? json_number_value(value) : NAN;
}

static bool has(const json_t *event, const char *key, const char *text)
{
    const char *value = json_string_value(json_object_get(event, key));
    return value && !strcmp(value, text);
}

static void see_uplink(verdict *v, int node, const json_t *event)
{
    verdict_mobile *m = &v->mobiles[node];
    const double frame = number(event, "frame");
    double arrival_s = 0, offset_hz = 0;
    const bool is_cdma = json_object_get(event, "code");
    /* A burst that was queued for after the end was never sent, or not all of it. */
    if (!(frame + (is_cdma ? v->cdma_frames : 1) <= (double)v->n_frames))
        return;
    m->n_sent += json_integer_value(json_object_get(event, "packets"));
    m->n_cdma_sent += is_cdma;
    if (!bl_medium_truth(v->medium, node, v->base, number(event, "time_s"), &arrival_s, &offset_hz))
        return;
    m->timing_error_s =
        fmax(m->timing_error_s, fabs(arrival_s - frame * v->frame_s - v->packet_at_s));
    m->cfo_subcarriers =
        fmax(m->cfo_subcarriers, fabs(offset_hz + number(event, "shift_hz")) / v->subcarrier_hz);
}

static bool has_joined_twin(const verdict *v, const verdict_mobile *m)
{
    for (const verdict_mobile *other = v->mobiles; other < v->mobiles + v->scenario->n_nodes;
         other++)
        if (other->user == m->user && !isnan(other->joined_s))
            return true;
    return false;
}

void verdict_see(verdict *v, int node, const json_t *event, bool first_pass)
{
    if (first_pass && has(event, "event", "start") && has(event, "command", "base")) {
        v->base = node;
        v->n_bases++;
        v->frame_s = number(event, "frame_s");
        v->packet_at_s = number(event, "packet_at_s");
        v->subcarrier_hz = number(event, "subcarrier_hz");
        v->cdma_frames = (int)json_integer_value(json_object_get(event, "cdma_frames"));
    } else if (first_pass && has(event, "event", "start") && has(event, "command", "mobile")) {
        v->mobiles[node].user = (int)number(event, "user");
    } else if (first_pass && has(event, "event", "summary")) {
        v->mobiles[node].joined_s = number(event, "joined_s");
        v->n_frames = node == v->base ? json_integer_value(json_object_get(event, "cell_frames"))
                                      : v->n_frames;
    } else if (!first_pass && v->n_bases == 1 && has(event, "event", "uplink")) {
        see_uplink(v, node, event);
    } else if (!first_pass && has(event, "event", "mobile")) {
        for (verdict_mobile *m = v->mobiles; m < v->mobiles + v->scenario->n_nodes; m++) {
            if (m->user != (int)number(event, "user") ||
                (isnan(m->joined_s) && has_joined_twin(v, m)))
                continue;
            m->n_delivered = json_integer_value(json_object_get(event, "delivered"));
            m->n_cdma_delivered = json_integer_value(json_object_get(event, "cdma_delivered"));
            m->n_bytes = json_integer_value(json_object_get(event, "bytes_up"));
        }
    }
}

void verdict_give(const verdict *v, const bl_options *options, bl_output *events, json_t *summary)
{
    verdict_mobile all = {.joined_s = NAN, .timing_error_s = NAN, .cfo_subcarriers = NAN};
    int n_mobiles = 0, n_joined = 0;
    for (int node = 0; v->n_bases == 1 && node < v->scenario->n_nodes; node++) {
        const verdict_mobile *m = &v->mobiles[node];
        if (m->user < 0)
            continue;
        json_t *fields = json_pack("{s:s, s:i, s:o, s:I, s:I, s:I, s:o, s:o}", "node",
                                   v->scenario->nodes[node].name, "user", m->user, "joined_s",
                                   bl_json_number(m->joined_s, 4), "sent", m->n_sent, "delivered",
                                   m->n_delivered, "bytes", m->n_bytes, "true_timing_error_us",
                                   bl_json_number(1e6 * m->timing_error_s, 3),
                                   "true_cfo_subcarriers", bl_json_number(m->cfo_subcarriers, 5));
        if (v->cdma_frames)
            json_object_update_new(fields, json_pack("{s:I, s:I}", "cdma_sent", m->n_cdma_sent,
                                                     "cdma_delivered", m->n_cdma_delivered));
        bl_event_write(events, "user", fields);
        n_mobiles++;
        n_joined += !isnan(m->joined_s);
        all = (verdict_mobile){.joined_s = fmax(all.joined_s, m->joined_s),
                               .n_sent = all.n_sent + m->n_sent,
                               .n_delivered = all.n_delivered + m->n_delivered,
                               .timing_error_s = fmax(all.timing_error_s, m->timing_error_s),
                               .cfo_subcarriers = fmax(all.cfo_subcarriers, m->cfo_subcarriers)};
    }
    if (!n_mobiles)
        return;
    char last[48] = "";
    if (n_joined)
        snprintf(last, sizeof last, ", the last at %.2f s", all.joined_s);
    bl_note(options, "%d of %d mobiles joined%s. %jd of %jd packets arrived.", n_joined, n_mobiles,
            last, (intmax_t)all.n_delivered, (intmax_t)all.n_sent);
    if (all.n_sent)
        bl_note(options, "The worst true errors at the base: %.2f us and %.4f subcarrier.",
                1e6 * all.timing_error_s, all.cfo_subcarriers);
    json_object_update_new(summary,
                           json_pack("{s:i, s:i, s:I, s:I}", "mobiles", n_mobiles, "joined",
                                     n_joined, "sent", all.n_sent, "delivered", all.n_delivered));
}
