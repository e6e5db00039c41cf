/* Who the base remembers, and what it does when it cannot send. */
#include "support/testing.h"

#include "cell/base.h"
#include "cell/base_members.h"
#include "mac/traffic.h"

static struct {
    bl_layout layout;
    bl_traffic traffic;
    bl_base *base;
    int n_events[BL_BASE_ALLOCATION + 1], last_forgotten;
    int n_files, last_file_user;
} cell;

static void on_event(void *context, const bl_base_event *event)
{
    (void)context;
    cell.n_events[event->kind]++;
    if (event->kind == BL_BASE_FORGET)
        cell.last_forgotten = event->totals.user;
}

static bool discard(void *context, int user, bl_output *output, bl_error *error)
{
    (void)context, (void)user, (void)output, (void)error;
    return true;
}

static void on_file(void *context, const bl_traffic_event *event)
{
    (void)context;
    cell.n_files += event->kind == BL_TRAFFIC_RECEIVED && event->ok;
    cell.last_file_user = event->user;
}

static void open_cell(void)
{
    bl_profile profile;
    memset(&cell, 0, sizeof cell);
    assert_true(bl_profile_load(&profile, "ofdma", NULL) &&
                bl_layout_init(&cell.layout, test_arena(), &profile, NULL));
    const bl_traffic_config traffic = {.n_streams = BL_MAX_PEERS,
                                       .sizes = BL_CELL_ARQ_SIZES,
                                       .open_output = discard,
                                       .on_event = on_file};
    assert_true(bl_traffic_open(&cell.traffic, &traffic, NULL));
    const bl_base_config config = {.n_antennas = 1,
                                   .n_threads = 1,
                                   .host = bl_traffic_host(&cell.traffic),
                                   .on_event = on_event};
    assert_non_null(cell.base = bl_base_create(&cell.layout, &config, NULL));
}

static void close_cell(void)
{
    bl_base_destroy(cell.base);
    assert_true(bl_traffic_close(&cell.traffic, NULL));
}

/* A newcomer's first packet in a slot, which holds an empty file. Returns whether it was let in. */
static bool join(int slot, int user, int run)
{
    static const uint8_t empty_file[18] = {2, 0, 0, 4, 12};
    const bl_uplink_head head = {.run = (uint8_t)run,
                                 .segment = {(uint16_t)user, 0, sizeof empty_file, empty_file}};
    cell.base->n_frames++;
    bl_scheduler_take(&cell.base->scheduler, slot, cell.base->n_frames);
    bl_base_admit(cell.base, slot, &head);
    if (cell.base->owners[slot])
        bl_base_deliver(cell.base, slot, &head);
    return cell.base->owners[slot] != NULL;
}

static void come_and_go(int first_user, int n_users)
{
    for (int user = first_user; user < first_user + n_users; user++) {
        assert_true(join(1, user, 5));
        assert_int_equal(cell.last_file_user, user);
        bl_base_evict(cell.base, 1, false);
    }
}

TEST(newcomers_take_the_entries_of_those_who_left_first)
{
    open_cell();
    assert_true(join(0, 60000, 5)); /* it stays */
    come_and_go(0, 3000);
    assert_int_equal(cell.n_files, 3001);
    assert_int_equal(bl_base_get_totals(cell.base)->n_users, 3001);
    assert_int_equal(cell.n_events[BL_BASE_FORGET], 3001 - BL_MAX_PEERS);
    assert_int_equal(cell.last_forgotten, 3000 - BL_MAX_PEERS);
    assert_int_equal(cell.base->owners[0]->user, 60000);

    /* One that is remembered carries on, so its packet is a repeat. */
    assert_true(join(1, 2999, 5));
    assert_int_equal(cell.n_files, 3001);
    close_cell();
}

TEST(a_forgotten_user_is_told_to_start_again)
{
    open_cell();
    come_and_go(0, BL_MAX_PEERS + 1);
    assert_false(join(1, 0, 5));
    assert_int_equal(cell.n_events[BL_BASE_RESTART], 1);
    assert_non_null(bl_base_transmit(cell.base, NULL));
    const bl_grant *refusal = cell.base->control.grants;
    assert_true(refusal->kind == BL_GRANT_REFUSAL && refusal->ack == BL_REFUSAL_RESTART);
    assert_true(join(1, 0, 6));
    assert_int_equal(cell.n_files, BL_MAX_PEERS + 2);
    close_cell();
}

TEST(a_downlink_that_cannot_be_modulated_is_an_error)
{
    open_cell();
    bl_profile profile;
    bl_error error;
    /* A transmitter that refuses the broadcast, because it has no array for its scheme. */
    assert_true(bl_profile_load(&profile, "ofdm", NULL) &&
                bl_profile_set(&profile, "scheme", "beamform", NULL));
    bl_tx_destroy(cell.base->dispatcher.tx);
    assert_non_null(cell.base->dispatcher.tx = bl_tx_create(&profile, NULL));
    bl_base_receive(cell.base);
    assert_null(bl_base_transmit(cell.base, &error));
    assert_non_null(strstr(error.message, "cannot modulate the downlink"));
    close_cell();
}

RUN_TESTS(CASE(newcomers_take_the_entries_of_those_who_left_first),
          CASE(a_forgotten_user_is_told_to_start_again),
          CASE(a_downlink_that_cannot_be_modulated_is_an_error))
