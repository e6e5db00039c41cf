#include "api/aiming.h"

#include "calibration/chains.h"
#include "core/numeric.h"
#include "waveform/steering.h"

#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <string.h>
#include <unistd.h>

enum { MAX_READS = 64 }; /* before each frame, so that an endless file cannot hold it up */

static bool read_bearings(bl_aiming *a, bl_error *error)
{
    const char *text = a->options->steer;
    const bl_setting rule = {.type = BL_SETTING_NUMBER, .min = -360, .max = 360};
    char list[4096], *rest = list;
    int count = 0;
    if (snprintf(list, sizeof list, "%s", text) >= (int)sizeof list)
        return bl_fail(error, "the list is longer than %zu characters", sizeof list - 1);
    for (const char *item; (item = bl_text_next(&rest, ",")); count++)
        if (count < a->n_users &&
            !bl_setting_store(&rule, &a->aims[a->first_user + count].degrees, item, error))
            return false;
    for (int k = 1; count == 1 && k < a->n_users; k++)
        a->aims[k] = a->aims[0];
    return count == 1 || count == a->n_users ||
           bl_fail(error, "%d bearings were given for %d user(s)", count, a->n_users);
}

bool bl_aiming_open(bl_aiming *a, const bl_options *o, const bl_profile *profile, int *n_channels,
                    bl_file_set *files, bl_error *error)
{
    const char *name = bl_scheme_names[profile->scheme];
    a->options = o;
    a->scheme = profile->scheme;
    a->first_user = BL_MAX(o->user, 0);
    a->n_users = BL_MAX(o->multiuser.n_users, 1);
    if ((o->feedback || o->common_selection) && a->scheme != BL_SCHEME_BSTD)
        return bl_fail(error, "{{feedback}} and {{common-selection}} go with {{scheme bstd}}");
    if (!a->scheme)
        return !(o->array || o->steer || bl_options_calibration(o)) ||
               bl_fail(error, "{{array}}, {{steer}} and {{calibration}} go with a {{scheme}}, such "
                              "as beamform");
    if (!o->array)
        return bl_fail(error, "{{scheme %s}} needs {{array}}", name);
    if (!bl_geometry_load(&a->geometry, o->array, error))
        return bl_fail_in(error, "{{array}}");
    if (!bl_scheme_check_array(profile, &a->geometry, error) ||
        (*n_channels && !bl_geometry_check_channels(&a->geometry, *n_channels, error)))
        return false;
    *n_channels = a->geometry.n_elements * a->geometry.n_subarrays;
    if ((a->geometry.n_elements > 1) != (o->steer != NULL))
        return bl_fail(error,
                       o->steer ? "{{steer}}: %s has lone antennas here, which form no beam"
                                : "%s needs the users' bearings: give {{steer}}",
                       name);
    if (o->steer && !read_bearings(a, error))
        return bl_fail_in(error, "{{steer}}");
    bl_options_add_array_files(o, files);
    if (o->feedback && (a->feedback = open(o->feedback, O_RDONLY | O_NONBLOCK | O_CLOEXEC)) < 0)
        return bl_fail_as(IO, error, "cannot read %s: %s", o->feedback, strerror(errno));
    a->has_feedback = o->feedback != NULL;
    return true;
}

bool bl_aiming_attach(bl_aiming *a, bl_tx *tx, const bl_radio *radio, bl_error *error)
{
    const bl_options *o = a->options;
    const bl_radio_info *info = radio ? bl_radio_get_info(radio) : NULL;
    bl_chains chains = {0};
    if (!a->scheme)
        return true;
    a->tx = tx;
    if (info && (!bl_geometry_check_channels(&a->geometry, info->n_tx_channels, error) ||
                 (bl_options_calibration(o) &&
                  !bl_chains_load_transmit(bl_options_calibration(o), &chains, info, error))))
        return false;
    if (o->steer && info && info->is_hardware && !bl_options_calibration(o))
        bl_warn(o,
                "uncalibrated, a USRP's beam points anywhere: see `beamloop calibrate --transmit`");
    if (info)
        bl_chains_to_signal_rate(&chains, info);
    bool ok = bl_tx_set_array(tx, &a->geometry, &chains, error);
    for (int user = a->first_user; ok && user < a->first_user + a->n_users; user++)
        ok = bl_tx_aim(tx, user, &a->aims[user], error);
    return ok && bl_aiming_update(a, error);
}

/* A tool that passes events on may write 1 as 1.0. */
static json_int_t index_of(const json_t *value, json_int_t otherwise)
{
    const double number = json_number_value(value);
    if (!json_is_number(value))
        return otherwise;
    return number == floor(number) && fabs(number) < 1e9 ? (json_int_t)number : -1;
}

static bool take_event(bl_aiming *a, const json_t *event, bl_error *error)
{
    const json_t *each = json_object_get(event, "best_subarrays"),
                 *common = json_object_get(event, "best_subarray");
    const json_int_t user = index_of(json_object_get(event, "user"), 0);
    if (!json_is_object(event))
        return bl_fail(error, "it is not an event");
    if (!each || user < a->first_user || user >= a->first_user + a->n_users)
        return true;
    bl_aim *aim = &a->aims[user];
    for (size_t v = 0; v < BL_MAX(BL_MIN(json_array_size(each), BL_MAX_COPIES), 1); v++) {
        const json_t *value = a->options->common_selection ? common : json_array_get(each, v);
        const json_int_t subarray = index_of(value, -1);
        if (subarray < 0 || subarray >= BL_MAX_ANTENNAS)
            return bl_fail(error, "it names no subarray");
        /* A receiver in a deep fade may take noise for a subarray that does not exist. */
        if (subarray < a->geometry.n_subarrays)
            aim->subarrays[v] = (uint8_t)subarray;
    }
    return bl_tx_aim(a->tx, (int)user, aim, error);
}

static bool take_lines(bl_aiming *a, bl_error *error)
{
    char *start = a->line;
    for (char *c = start; (c = strchr(c, '\r')); c++)
        *c = c[1] == '\n' ? ' ' : '\n';
    for (char *end; (end = memchr(start, '\n', a->line + a->n_buffered - start)); start = end + 1) {
        start += !a->n_lines++ && !strncmp(start, "\xef\xbb\xbf", 3) ? 3 : 0;
        if (strspn(start, " \t") >= (size_t)(end - start))
            continue;
        json_t *event = json_loadb(start, end - start, 0, NULL);
        const bool ok = take_event(a, event, error);
        json_decref(event);
        if (!ok)
            return bl_fail_in(error, "%s, line %ju", a->options->feedback, (uintmax_t)a->n_lines);
    }
    a->n_buffered -= start - a->line;
    memmove(a->line, start, a->n_buffered);
    return a->n_buffered < BL_MAX_FEEDBACK_LINE - 1 ||
           bl_fail(error, "%s has a line of more than %d bytes", a->options->feedback,
                   BL_MAX_FEEDBACK_LINE - 2);
}

bool bl_aiming_update(bl_aiming *a, bl_error *error)
{
    for (int i = 0; a->has_feedback && i < MAX_READS; i++) {
        const ssize_t n =
            read(a->feedback, a->line + a->n_buffered, BL_MAX_FEEDBACK_LINE - 1 - a->n_buffered);
        if (n <= 0)
            return n == 0 || errno == EAGAIN || errno == EINTR ||
                   bl_fail_as(IO, error, "cannot read %s: %s", a->options->feedback,
                              strerror(errno));
        a->n_buffered += n;
        a->line[a->n_buffered] = '\0';
        if (!take_lines(a, error))
            return false;
    }
    return true;
}

void bl_aiming_close(bl_aiming *a)
{
    if (a->has_feedback)
        close(a->feedback);
}
