#include "output/link_report.h"

#include "core/text.h"

#include <math.h>

static double bits_per_s(const bl_link_way *way, double span_s)
{
    return span_s > 0 ? 8 * (double)way->n_bytes / span_s : 0;
}

static double loss(const bl_link_way *way)
{
    return way->n_frames ? (double)way->n_lost / (double)way->n_frames : 0;
}

json_t *bl_link_way_fields(const bl_link_way *way, double span_s)
{
    return json_pack("{s:o, s:I, s:s?, s:i, s:o, s:I, s:o}", "bits_per_s",
                     bl_json_number(bits_per_s(way, span_s), 0), "bytes", (json_int_t)way->n_bytes,
                     "mcs", way->rate.n_streams ? bl_mcs_name(way->rate.mcs) : NULL, "streams",
                     way->rate.n_streams, "sinr_db", bl_json_number(way->sinr_db, 1), "frames",
                     (json_int_t)way->n_frames, "loss", bl_json_number(loss(way), 4));
}

json_t *bl_link_report_fields(const bl_link_event *e)
{
    return json_pack("{s:o, s:b, s:o, s:o, s:o}", "time_s", bl_json_number(e->time_s, 6), "up",
                     e->is_up, "round_trip_s", bl_json_number(e->round_trip_s, 6), "tx",
                     bl_link_way_fields(&e->out, e->span_s), "rx",
                     bl_link_way_fields(&e->in, e->span_s));
}

void bl_link_report_describe(const bl_link_event *e, char *text, size_t size)
{
    if (!e->is_up) {
        bl_text_append(text, size, "seeking the other end");
        return;
    }
    for (int i = 0; i < 2; i++) {
        const bl_link_way *way = i ? &e->in : &e->out;
        bl_text_append(text, size, "%s %.3g Mbit/s %s", i ? "in" : "out",
                       bits_per_s(way, e->span_s) / 1e6, bl_mcs_name(way->rate.mcs));
        if (way->rate.n_streams > 1)
            bl_text_append(text, size, " x%d", way->rate.n_streams);
        bl_text_append(text, size, " %.0f%% lost, ", 100 * loss(way));
    }
    bl_text_append(text, size, "RTT %.1f ms", 1e3 * e->round_trip_s);
}
