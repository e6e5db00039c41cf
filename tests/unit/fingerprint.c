/* A sweep's fingerprint must survive what later releases do to the table of keys. */
#include "support/testing.h"

#include "sweep/fingerprint.h"

#include <stdio.h>

enum { MAX_KEYS = 256 };

static bl_sweep sweep;
static bl_setting keys[MAX_KEYS];
static int n_keys;

/* The default sweep, and a copy of the table. Returns the fingerprint. */
static uint32_t start(void)
{
    bl_sweep_defaults(&sweep);
    memset(keys, 0, sizeof keys);
    for (n_keys = 0; bl_sweep_keys[n_keys].name; n_keys++)
        keys[n_keys] = bl_sweep_keys[n_keys];
    return bl_sweep_fingerprint(&sweep, keys);
}

static bl_setting *key_named(const char *name)
{
    return keys + (bl_setting_find(keys, name) - keys);
}

static void reverse_keys(void)
{
    for (int i = 0, j = n_keys - 1; i < j; i++, j--) {
        const bl_setting first = keys[i];
        keys[i] = keys[j];
        keys[j] = first;
    }
}

TEST(the_default_sweep_has_the_fingerprint_that_the_first_release_gave_it)
{
    assert_int_equal(start(), 0x1187cb9b);
}

TEST(a_new_key_counts_only_where_it_leaves_its_default)
{
    const uint32_t stored = start();
    /* Two fields that have no key today. The first one's default is not 0. */
    keys[n_keys++] = (bl_setting)BL_KEY(bl_point, "power", NUMBER, channel.signal_power, 0, 1);
    keys[n_keys++] = (bl_setting)BL_KEY(bl_point, "length", INT, symbol_samples, 0, 9);
    assert_int_equal(bl_sweep_fingerprint(&sweep, keys), stored);

    sweep.base.channel.signal_power = 0;
    const uint32_t with_one = bl_sweep_fingerprint(&sweep, keys);
    sweep.base.symbol_samples = 3;
    const uint32_t with_both = bl_sweep_fingerprint(&sweep, keys);
    assert_true(with_one != stored && with_both != stored && with_both != with_one);
    reverse_keys();
    assert_int_equal(bl_sweep_fingerprint(&sweep, keys), with_both);
}

TEST(neither_the_place_of_a_field_nor_padding_counts)
{
    start();
    assert_true(bl_sweep_set(&sweep, "", "waveform", "mt-cdma", NULL));
    const uint32_t stored = bl_sweep_fingerprint(&sweep, keys);
    sweep.base.symbol_samples = sweep.base.packet_bytes;
    sweep.base.packet_bytes = 0;
    key_named("packet_size")->offset = offsetof(bl_point, symbol_samples);
    ((char *)&sweep.base.profile.cdma)[offsetof(bl_cdma_profile, multitone) + 1] = 1;
    sweep.base.mcs[sizeof sweep.base.mcs - 1] = 'x';
    reverse_keys();
    assert_int_equal(bl_sweep_fingerprint(&sweep, keys), stored);
}

TEST(a_new_choice_may_go_anywhere_in_its_list)
{
    static const char *const choices[] = {"none", "scaled", "rayleigh", "rice", "auto", NULL};
    const uint32_t stored = start();
    key_named("fading")->choices = choices;
    sweep.base.fading = 4;
    assert_int_equal(bl_sweep_fingerprint(&sweep, keys), stored);
    sweep.base.fading = 3;
    assert_int_not_equal(bl_sweep_fingerprint(&sweep, keys), stored);
}

static const char *other_value(const bl_setting *key)
{
    static const char *const values[][2] = {
        {"waveform", "mc-cdma"},  {"fft", "128"},      {"prefix", "5"},
        {"subcarriers", "1..40"}, {"pilots", "dense"}, {"differential", "yes"},
        {"code", "walsh"},        {"shaping", "rrc"},  {"rolloff", "0.5"},
        {"scheme", "sttd"},       {"chips", "16"},     {"array", "ula:4:0.5"}};
    static char number[32];
    for (int i = 0; i < BL_COUNT(values); i++)
        if (!strcmp(values[i][0], key->name) && !bl_sweep_key_has_field(key))
            return values[i][1];
    if (!bl_sweep_key_has_field(key))
        return "2";
    if (key->type == BL_SETTING_CHOICE)
        return key->choices[1];
    if (key->type == BL_SETTING_FLAG || key->type == BL_SETTING_STRING)
        return "yes";
    snprintf(number, sizeof number, "%.17g", fmin(key->max, 1e6));
    return number;
}

TEST(every_key_counts)
{
    static uint32_t seen[MAX_KEYS];
    int n_seen = 0;
    seen[n_seen++] = start();
    for (const bl_setting *key = bl_sweep_keys; key->name; key++) {
        /* These change no result. */
        if (!strcmp(key->name, "version") || !strcmp(key->name, "title") ||
            !strcmp(key->name, "plot"))
            continue;
        bl_error error = {0};
        bl_sweep_defaults(&sweep);
        if (!bl_sweep_set(&sweep, "", key->name, other_value(key), &error))
            fail_msg("%s", error.message);
        seen[n_seen] = bl_sweep_fingerprint(&sweep, bl_sweep_keys);
        for (int i = 0; i < n_seen; i++)
            if (seen[i] == seen[n_seen])
                fail_msg("%s does not show in the fingerprint", key->name);
        n_seen++;
    }
    assert_int_equal(n_seen, n_keys - 2);
}

RUN_TESTS(CASE(the_default_sweep_has_the_fingerprint_that_the_first_release_gave_it),
          CASE(a_new_key_counts_only_where_it_leaves_its_default),
          CASE(neither_the_place_of_a_field_nor_padding_counts),
          CASE(a_new_choice_may_go_anywhere_in_its_list), CASE(every_key_counts))
