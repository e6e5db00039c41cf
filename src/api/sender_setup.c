/* Checks a transmitter's options, and opens its payloads, radio and events. */
#include "api/sender.h"

#include "api/file_list.h"
#include "api/radio_report.h"
#include "api/tx_mode.h"
#include "core/numeric.h"
#include "radio/driver.h"

#include <string.h>

static const char keys_without_radio[] =
    "profile set user users scheme array steer code streams short-guard stbc edge quiet";

static bool check_users(const bl_sender *s, bl_error *error)
{
    const bl_options *o = s->options;
    const int n_users = o->multiuser.n_users, n_codes = bl_profile_n_codes(&s->profile);
    if (n_users && !n_codes)
        return bl_fail(error, "{{users}} needs a CDMA profile, such as mc-cdma");
    if (n_users && o->user >= 0)
        return bl_fail(error, "give either {{user K}}, or {{users N}} for users 0 to N-1");
    if (n_users > n_codes)
        return bl_fail(error, "the load is too high: the profile has codes for %d users, not %d",
                       n_codes, n_users);
    if (n_codes && o->user >= n_codes)
        return bl_fail(error, "there is no user %d: the profile has codes for users 0 to %d",
                       o->user, n_codes - 1);
    return n_users < 2 || !o->in || strcmp(o->in, "-") != 0 ||
           bl_fail(error, "{{users}} needs a file for {{in}}, since each user reads it");
}

static bool set_mode(bl_sender *s, bl_error *error)
{
    bl_mode mode;
    s->n_antennas = 1;
    if (!bl_options_read_mode(s->options, &s->profile, &(bl_mcs){0}, &mode, error))
        return false;
    if (!mode.code && mode.n_streams <= 1 && !mode.ht)
        return true;
    if (mode.n_streams > 1 && s->profile.scheme)
        return bl_fail(error, "give either {{streams}} or {{scheme}}: each has its own use for the "
                              "antennas");
    if (mode.n_streams > 1 && s->profile.dense_pilots)
        return bl_fail(
            error,
            "{{streams}}: dense pilots, as in ofdm-fast, carry one stream. Use {{profile ofdm}}");
    s->n_antennas = bl_tx_set_mode(s->tx, &mode, error);
    return s->n_antennas || bl_fail_in(error, mode.stbc            ? "{{stbc}}"
                                              : mode.n_streams > 1 ? "{{streams}}"
                                                                   : "{{code}}");
}

/* *n_channels is what the user asked for, or 0. */
static bool claim_channels(const bl_sender *s, int *n_channels, bl_error *error)
{
    if (s->n_antennas == 1)
        return true;
    if (*n_channels && *n_channels != s->n_antennas)
        return bl_fail(error, "these {{streams}} need %d channels, but {{channels}} is %d",
                       s->n_antennas, *n_channels);
    *n_channels = s->n_antennas;
    return true;
}

static bool open_payloads(bl_sender *s, bl_error *error)
{
    const int n_users = s->options->multiuser.n_users,
              max_bytes = (int)bl_tx_max_packet_bytes(s->tx);
    if (s->options->packet_bytes > max_bytes)
        return bl_fail(error, "{{packet-size}}: the %s profile carries at most %d bytes",
                       bl_profile_name(&s->profile), max_bytes);
    s->payloads = BL_NEW(&s->arena, bl_payload, BL_MAX(n_users, 1));
    while (s->n_payloads < BL_MAX(n_users, 1)) {
        bl_options own = *s->options;
        if (n_users) {
            own.user = s->n_payloads;
            own.in = own.in ? bl_user_path(&s->arena, own.in, own.user) : NULL;
        }
        if (!bl_arena_check(&s->arena, error))
            return false;
        bl_payload *p = &s->payloads[s->n_payloads++];
        if (!bl_payload_open(p, &own, &s->profile, error))
            return false;
        p->packets.packet_bytes = BL_MIN(p->packets.packet_bytes, (size_t)max_bytes);
    }
    return true;
}

/* Makes a frame of the most that the options allow, so that none fails in the middle of a run. */
static bool try_longest_frame(bl_sender *s, bl_error *error)
{
    const bl_packetizer *p = &s->payloads->packets;
    const int n_packets = BL_MAX(s->options->n_aggregate_packets, 1);
    s->subframes = BL_NEW(&s->arena, uint8_t, n_packets * p->packet_bytes);
    if (!bl_arena_check(&s->arena, error))
        return false;
    bl_packet packets[BL_MAX_AGGREGATE_PACKETS];
    for (int i = 0; i < n_packets; i++)
        packets[i] =
            (bl_packet){.data = s->subframes, .n_bytes = p->packet_bytes, .mcs = p->packet.mcs};
    const bl_cf32 *antennas[BL_MAX_ANTENNAS];
    return bl_tx_array_frames(s->tx, packets, n_packets, antennas, &(size_t){0}, error) ||
           (n_packets > 1 &&
            bl_fail_in(error, "{{aggregate}} with a {{packet-size}} of %zu", p->packet_bytes));
}

static bool set_up_without_radio(bl_sender *s, bl_file_set *files, bl_error *error)
{
    const bl_options *o = s->options;
    int n_channels = 0;
    return bl_aiming_open(&s->aiming, o, &s->profile, &n_channels, files, error) &&
           bl_aiming_attach(&s->aiming, s->tx, NULL, error) &&
           (o->edge_samples < 0 || bl_tx_set_edge(s->tx, o->edge_samples, error) ||
            bl_fail_in(error, "{{edge}}"));
}

bool bl_sender_set_up(bl_sender *s, bl_error *error)
{
    const bl_options *o = s->options;
    const bool has_radio = bl_options_have_radio(o);
    bl_file_set files = {0};
    if (!bl_options_check_keys(o, has_radio ? BL_TX_KEYS : keys_without_radio,
                               has_radio ? "a transmitter" : "a transmitter without a radio",
                               error) ||
        !bl_options_load_profile(o, &s->profile, &files, error) || !check_users(s, error) ||
        !(s->tx = bl_tx_create(&s->profile, error)) || !set_mode(s, error))
        return false;
    if (!has_radio)
        return set_up_without_radio(s, &files, error);
    if (!open_payloads(s, error))
        return false;
    if (s->profile.waveform == BL_WAVEFORM_WIFI && (o->user >= 0 || o->n_copies > 1))
        return bl_fail(error,
                       "wifi frames carry no user or sequence number for {{user}} or {{repeat}}");
    bl_options own = *o;
    if (!claim_channels(s, &own.radio.n_channels, error) ||
        !bl_aiming_open(&s->aiming, o, &s->profile, &own.radio.n_channels, &files, error) ||
        !(s->radio = bl_options_open_radio(&own, &s->profile, true, &files, error)) ||
        !bl_aiming_attach(&s->aiming, s->tx, s->radio, error))
        return false;
    const bl_mcs asked = s->payloads->packets.packet.mcs, mcs = bl_tx_actual_mcs(s->tx, asked);
    if (mcs != asked && o->mcs)
        bl_warn(o, "this scheme carries real symbols only, so %s goes out as %s",
                bl_mcs_name(asked), bl_mcs_name(mcs));
    const bl_radio_info *info = bl_radio_get_info(s->radio);
    if (!bl_tx_set_edge(s->tx, o->edge_samples < 0 && !info->timed ? 0 : o->edge_samples, error))
        return bl_fail_in(error, "{{edge}}");
    if ((o->n_aggregate_packets || o->mode.short_guard) && !try_longest_frame(s, error))
        return false;
    s->out_of_band_db = bl_tx_out_of_band_db(s->tx);
    if (info->n_channels != s->n_antennas && !s->profile.scheme)
        return bl_fail(
            error,
            "the %s profile transmits on one channel, unless it has a {{scheme}} or {{streams}}",
            bl_profile_name(&s->profile));
    return bl_output_open(&s->events, o->events, error) &&
           bl_options_check_files(o, BL_OUT_FILE, &files, error);
}
