#include "output/status.h"

#include "core/numeric.h"

#include <string.h>

enum { N_DEGREES = 181, MAX_PATTERN_BINS = 64 };
static const double pattern_floor_db = -60;

static void note_user(bl_status_link *link, const bl_status_frame *frame)
{
    int place = 0;
    while (place < link->n_users && link->users[place].user != frame->user)
        place++;
    /* In a full table, one that has left makes room. */
    for (int i = 0; place == BL_STATUS_USERS && i < link->n_users; i++)
        place = link->users[i].user_left ? i : place;
    if (place < link->n_users && frame->user_left)
        link->users[place].user_left |= link->users[place].user == frame->user;
    if (place == BL_STATUS_USERS || frame->user_left)
        return;
    link->users[place] = *frame;
    link->n_users = BL_MAX(link->n_users, place + 1);
}

void bl_status_link_add(bl_status_link *link, const bl_status_frame *frame)
{
    if (frame->has_user)
        note_user(link, frame);
    if (frame->user_left || isnan(frame->sinr_db))
        return;
    const double age_s = frame->time_s - link->half_s;
    if (age_s >= BL_STATUS_INTERVAL_S / 2) {
        memcpy(link->means[1], link->means[0], sizeof link->means[0]);
        memset(link->means, 0, (age_s < BL_STATUS_INTERVAL_S ? 1 : 2) * sizeof link->means[0]);
        link->half_s = frame->time_s;
    }
    const double values[] = {frame->sinr_db, frame->antenna_sinr_db, frame->cfo_hz,
                             frame->clock_ppm};
    for (int i = 0; i < BL_COUNT(values); i++) {
        link->means[0][i].sum += isfinite(values[i]) ? values[i] : 0;
        link->means[0][i].count += isfinite(values[i]) != 0;
    }
    link->last = *frame;
    link->any = true;
}

void bl_status_detail_take(bl_status_detail *to, const bl_frame_detail *from, uint32_t mcs_set)
{
    const int m = from->n_antennas, n = from->n_bins;
    int n_data = 0;
    to->n_antennas = from->weights ? m : 0;
    to->has_channel = from->weights && from->channel;
    to->mcs_set = mcs_set;
    to->n_bins = to->n_points = 0;
    for (int k = 0; k < n; k += bl_ceil_div(n, BL_STATUS_BINS)) {
        if (!(from->sinr[k] > 0))
            continue;
        to->subcarriers[to->n_bins] = from->subcarriers[k];
        to->sinr[to->n_bins] = from->sinr[k];
        to->antenna_sinr[to->n_bins] = from->antenna_sinr[k];
        if (from->weights)
            memcpy(to->weights[to->n_bins], from->weights + k * m, m * sizeof(bl_cf32));
        if (to->has_channel)
            memcpy(to->channel[to->n_bins], from->channel + k * m, m * sizeof(bl_cf32));
        to->n_bins++;
    }
    for (int k = 0; k < n; k++)
        n_data += from->data[k] != 0;
    /* A step that is odd does not keep meeting the same few subcarriers. */
    const int step = (n_data * from->n_symbols / BL_STATUS_POINTS - 1) | 1;
    for (int i = 0; i < n * from->n_symbols && to->n_points < BL_STATUS_POINTS;
         i += BL_MAX(step, 1))
        if (from->data[i % n])
            to->points[to->n_points++] = from->symbols[i];
}

void bl_status_tracks_add(bl_status_tracks *tracks, const bl_status_track *bearing)
{
    if (bearing->time_s != tracks->bearings[0].time_s)
        tracks->count = 0;
    if (tracks->count < BL_STATUS_TRACKS)
        tracks->bearings[tracks->count++] = *bearing;
}

static json_t *picked(const json_t *object, const char *const *keys)
{
    json_t *result = json_object();
    for (; *keys; keys++)
        if (json_object_get(object, *keys))
            json_object_set(result, *keys, json_object_get(object, *keys));
    return result;
}

static json_t *each_picked(const json_t *array, const char *const *keys)
{
    json_t *result = json_array();
    for (size_t i = 0; i < json_array_size(array); i++)
        json_array_append_new(result, picked(json_array_get(array, i), keys));
    return result;
}

json_t *bl_status_brief(const json_t *status)
{
    static const char *const whole[] = {"node",      "command",         "time_s",
                                        "frames_ok", "frames_bad",      "bits_per_s",
                                        "sinr_db",   "antenna_sinr_db", "stream_sinr_db",
                                        "cfo_hz",    "degrees",         "tracks",
                                        "link",      "spectrum_dbfs",   NULL};
    static const char *const of_user[] = {"user",     "sinr_db",    "frames_ok", "frames_bad",
                                          "bytes_up", "bytes_down", NULL};
    static const char *const of_grant[] = {"user", "layer", "blocks", NULL};
    json_t *brief = picked(status, whole);
    const json_t *users = json_object_get(status, "users");
    const json_t *grants = json_object_get(json_object_get(status, "allocation"), "users");
    if (users)
        json_object_set_new(brief, "users", each_picked(users, of_user));
    if (grants)
        json_object_set_new(brief, "allocation",
                            json_pack("{s:o}", "users", each_picked(grants, of_grant)));
    return brief;
}

static json_t *numbers(const double *values, int n, int n_decimals)
{
    json_t *array = json_array();
    for (int i = 0; i < n; i++)
        json_array_append_new(array, bl_json_number(values[i], n_decimals));
    return array;
}

void bl_status_add_antennas(json_t *status, bl_scope *scope)
{
    json_t *antennas = json_array();
    bl_antenna_stats stats;
    double spectrum_dbfs[BL_SCOPE_BINS] = {0}, sums[BL_SCOPE_BINS] = {0};
    for (int a = 0; a < scope->n_antennas && bl_scope_measure(scope, a, &stats, spectrum_dbfs);
         a++) {
        for (int k = 0; k < BL_SCOPE_BINS; k++)
            sums[k] += bl_from_db(spectrum_dbfs[k]);
        json_array_append_new(antennas,
                              json_pack("{s:o, s:o, s:o}", "level_dbfs",
                                        bl_json_number(stats.level_dbfs, 1), "clipped_share",
                                        bl_json_number(stats.clipped_share, 5), "spectrum_dbfs",
                                        numbers(spectrum_dbfs, BL_SCOPE_BINS, 1)));
    }
    const double n = (double)json_array_size(antennas);
    for (int k = 0; n && k < BL_SCOPE_BINS; k++)
        spectrum_dbfs[k] = bl_to_db(sums[k] / n);
    if (n)
        json_object_set_new(status, "spectrum_dbfs", numbers(spectrum_dbfs, BL_SCOPE_BINS, 0));
    json_object_set_new(status, "antennas", antennas);
}

void bl_status_add_means(json_t *status, const bl_status_link *link)
{
    static const char *const names[] = {"sinr_db", "antenna_sinr_db", "cfo_hz", "clock_ppm"};
    if (!link->any)
        return;
    for (int i = 0; i < BL_COUNT(names); i++) {
        const bl_mean *a = &link->means[0][i], *b = &link->means[1][i];
        if (a->count + b->count)
            json_object_set_new(status, names[i],
                                bl_json_number((a->sum + b->sum) / (a->count + b->count), 2));
    }
    const bl_bearings *bearings = &link->last.bearings;
    json_object_set_new(status, "mcs", json_string(bl_mcs_name(link->last.mcs)));
    if (link->last.n_streams > 1)
        json_object_set_new(status, "stream_sinr_db",
                            numbers(link->last.stream_sinr_db, link->last.n_streams, 2));
    if (bearings->count && !link->last.has_user)
        json_object_set_new(status, "degrees", numbers(bearings->degrees, bearings->count, 1));
}

void bl_status_add_users(json_t *status, const bl_status_link *link, bool with_those_gone)
{
    if (!link->n_users)
        return;
    json_t *users = json_array();
    for (const bl_status_frame *u = link->users; u < link->users + link->n_users; u++)
        if (with_those_gone || !u->user_left)
            json_array_append_new(
                users,
                json_pack("{s:i, s:o, s:o, s:o, s:o, s:o, s:s, s:I, s:I, s:I, s:I}", "user",
                          u->user, "sinr_db", bl_json_number(u->sinr_db, 1), "power_db",
                          bl_json_number(u->power_db, 1), "cfo_hz", bl_json_number(u->cfo_hz, 1),
                          "advance_us", bl_json_number(u->advance_us, 2), "degrees",
                          bl_json_number(u->bearings.count ? u->bearings.degrees[0] : NAN, 1),
                          "mcs", bl_mcs_name(u->mcs), "frames_ok", (json_int_t)u->n_ok,
                          "frames_bad", (json_int_t)u->n_bad, "bytes_up", (json_int_t)u->n_bytes_up,
                          "bytes_down", (json_int_t)u->n_bytes_down));
    json_object_set_new(status, "users", users);
}

static void add_pattern(json_t *status, double *powers, const char *note)
{
    double peak = 0;
    for (int i = 0; i < N_DEGREES; i++)
        peak = fmax(peak, powers[i]);
    if (!(peak > 0 && isfinite(peak)))
        return;
    for (int i = 0; i < N_DEGREES; i++)
        powers[i] = fmax(bl_to_db(powers[i] / peak), pattern_floor_db);
    json_object_set_new(status, "pattern_db", numbers(powers, N_DEGREES, 1));
    json_object_set_new(status, "pattern_note", json_string(note));
}

/* Scaled to unit length, and as they act on the elements, ahead of the chains. */
static void element_weights(const bl_status_detail *d, int bin, const bl_chains *chains, int n_fft,
                            double _Complex *weights)
{
    const double cycles = n_fft ? (double)d->subcarriers[bin] / n_fft : 0;
    double energy = 1e-30;
    for (int a = 0; a < d->n_antennas; a++)
        energy += bl_power(d->weights[bin][a]);
    for (int a = 0; a < d->n_antennas; a++)
        weights[a] = conjf(d->weights[bin][a]) * sqrt(bl_from_db(chains->gain_db[a]) / energy) *
                     bl_phasor(chains->phase_deg[a] / 360 - cycles * chains->delay_samples[a]);
}

/* Subarrays stand far apart, so their patterns add up as powers. */
static void add_beam(json_t *status, const bl_status_detail *d, const bl_array *array, int n_fft)
{
    bl_geometry g = array->geometry;
    const bool assumed = g.n_elements * g.n_subarrays != d->n_antennas;
    if (assumed)
        g = (bl_geometry){.n_elements = d->n_antennas, .n_subarrays = 1};
    for (int a = 0; assumed && a < d->n_antennas; a++)
        g.x[a] = 0.5 * a;
    double _Complex waves[N_DEGREES][BL_MAX_ANTENNAS], weights[BL_MAX_ANTENNAS] = {0};
    double powers[N_DEGREES] = {0};
    for (int i = 0; i < N_DEGREES; i++)
        bl_geometry_steer(&g, i - 90, waves[i]);
    for (int k = 0; k < d->n_bins; k += bl_ceil_div(d->n_bins, MAX_PATTERN_BINS)) {
        element_weights(d, k, &array->chains, n_fft, weights);
        for (int i = 0; i < N_DEGREES; i++) {
            for (int s = 0; s < g.n_subarrays; s++) {
                double _Complex sum = 0;
                for (int e = 0; e < g.n_elements; e++)
                    sum += weights[s * g.n_elements + e] * waves[i][e];
                powers[i] += bl_power((bl_cf32)sum);
            }
        }
    }
    json_object_set_new(status, "pattern_assumed", json_boolean(assumed));
    add_pattern(status, powers,
                assumed ? "A half-wavelength line with matched chains is assumed."
                        : "The combiner's gain, as a mean over the subcarriers.");
}

void bl_status_add_detail(json_t *status, const bl_status_detail *d, const bl_array *array,
                          int n_fft)
{
    if (!d->n_bins)
        return;
    json_t *points = json_array(), *subcarriers = json_array();
    json_t *sinr = json_array(), *antenna_sinr = json_array();
    for (int i = 0; i < d->n_points; i++) {
        if (!isfinite(bl_power(d->points[i])))
            continue;
        json_array_append_new(points, bl_json_number(crealf(d->points[i]), 3));
        json_array_append_new(points, bl_json_number(cimagf(d->points[i]), 3));
    }
    for (int k = 0; k < d->n_bins; k++) {
        json_array_append_new(subcarriers, json_integer(d->subcarriers[k]));
        json_array_append_new(sinr, bl_json_number(bl_to_db(d->sinr[k]), 1));
        json_array_append_new(antenna_sinr, bl_json_number(bl_to_db(d->antenna_sinr[k]), 1));
    }
    json_object_update_new(status, json_pack("{s:o, s:o, s:o, s:o}", "constellation", points,
                                             "subcarriers", subcarriers, "subcarrier_sinr_db", sinr,
                                             "subcarrier_antenna_sinr_db", antenna_sinr));
    json_t *names = json_array();
    for (unsigned mcs = 0; mcs < BL_N_MCS; mcs++)
        if (d->mcs_set >> mcs & 1)
            json_array_append_new(names, json_string(bl_mcs_name((bl_mcs)mcs)));
    json_object_set_new(status, "constellation_mcs", names);
    if (d->n_antennas > 1)
        add_beam(status, d, array, n_fft);
}

void bl_status_add_scene(json_t *status, const bl_status_scene *scene, const bl_geometry *geometry)
{
    bl_bearing bearings[BL_MAX_ANTENNAS];
    double powers[N_DEGREES] = {0}, degrees[BL_MAX_ANTENNAS];
    const int n =
        bl_scan_directions(geometry, scene->r, scene->method, scene->n_sources, bearings, powers);
    for (int b = 0; b < n; b++)
        degrees[b] = bearings[b].degrees;
    json_object_set_new(status, "degrees", numbers(degrees, n, 1));
    add_pattern(status, powers, "The spatial spectrum: its peaks are the sources.");
}

void bl_status_add_tracks(json_t *status, const bl_status_tracks *tracks)
{
    json_t *list = json_array();
    for (const bl_status_track *b = tracks->bearings; b < tracks->bearings + tracks->count; b++)
        json_array_append_new(list, json_pack("{s:i, s:o, s:o, s:o, s:o, s:o}", "track", b->track,
                                              "degrees", bl_json_number(b->degrees, 2),
                                              "confidence", bl_json_number(b->confidence, 3),
                                              "level_dbfs", bl_json_number(b->level_dbfs, 1),
                                              "offset_hz", bl_json_number(b->offset_hz, 0),
                                              "bandwidth_hz", bl_json_number(b->bandwidth_hz, 0)));
    json_object_set_new(status, "tracks", list);
}

void bl_status_add_findings(json_t *status, const bl_finding *findings, int n_findings)
{
    json_t *diagnosis = json_array();
    for (int i = 0; i < n_findings; i++)
        json_array_append_new(diagnosis, json_pack("{s:s, s:s}", "cause", findings[i].cause,
                                                   "message", findings[i].message));
    json_object_set_new(status, "diagnosis", diagnosis);
}
