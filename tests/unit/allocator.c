/* How the base shares out an uplink frame's blocks. */
#include "support/testing.h"

#include "cell/allocator.h"

enum { BUSY = 100000 };

static bl_layout layout;
static bl_grant grants[BL_MAX_SLOTS];
static bl_quality qualities[BL_MAX_SLOTS];
static bl_claim claims[BL_MAX_SLOTS];
static bl_block_use map[BL_MAX_SLOTS];

static void open_cell(void)
{
    bl_profile profile;
    assert_true(bl_profile_load(&profile, "ofdma", NULL) &&
                bl_layout_init(&layout, test_arena(), &profile, NULL));
    memset(claims, 0, sizeof claims);
}

/* sinr_db is on one block at full power. The blocks from n_clear up are 30 dB worse. */
static void add_mobile(int slot, double sinr_db, int n_clear, int backlog_bytes)
{
    bl_packet_quality packets[BL_MAX_SLOTS];
    for (int block = 0; block < layout.n_blocks; block++)
        packets[block] = (bl_packet_quality){block, true, sinr_db - (block < n_clear ? 0 : 30)};
    bl_quality_init(&qualities[slot]);
    bl_quality_take(&qualities[slot], &layout, packets, layout.n_blocks, 0);
    grants[slot] = (bl_grant){.block = slot};
    claims[slot] = (bl_claim){&grants[slot], &qualities[slot], backlog_bytes, false};
}

static int count_blocks(int slot, unsigned turn)
{
    int n = 0;
    bl_allocate(&layout, claims, turn, map);
    for (int block = 0; block < layout.n_blocks; block++)
        n += map[block].owner == slot;
    return n;
}

TEST(a_lone_mobile_gets_what_its_backlog_and_power_can_use)
{
    open_cell();
    add_mobile(0, 45, 32, BUSY);
    assert_int_equal(count_blocks(0, 0), 32);
    add_mobile(0, 45, 32, 3 * bl_uplink_room(layout.packet_bytes[BL_MCS_256QAM_3_4], false));
    assert_int_equal(count_blocks(0, 0), 3);
    /* Two blocks would each have 1 dB, which no MCS can use. */
    add_mobile(0, 4, 32, BUSY);
    assert_int_equal(count_blocks(0, 0), 1);
    add_mobile(0, 30, 12, BUSY);
    assert_int_equal(count_blocks(0, 0), 12);
    assert_int_equal(map[12].owner, BL_NOBODY);
}

TEST(busy_mobiles_get_equal_air_time_and_a_weak_one_leaves_its_share)
{
    open_cell();
    add_mobile(0, 4, 32, BUSY);
    for (int slot = 1; slot < 5; slot++)
        add_mobile(slot, 35 + 5 * slot, 32, BUSY);
    for (int slot = 1; slot < 5; slot++) {
        int n = 0;
        for (unsigned turn = 0; turn < 20; turn++)
            n += count_blocks(slot, turn);
        assert_int_equal(n, 20 * 31 / 4);
    }
    assert_int_equal(count_blocks(0, 0), 1);
}

TEST(idle_mobiles_lend_their_blocks_unless_they_are_due)
{
    open_cell();
    for (int slot = 0; slot < 32; slot++)
        add_mobile(slot, 45, 32, 0);
    assert_int_equal(count_blocks(7, 0), 1);
    claims[0].backlog_bytes = BUSY;
    claims[9].is_due = true;
    assert_int_equal(count_blocks(0, 0), 31);
    assert_int_equal(map[9].owner, 9);
}

RUN_TESTS(CASE(a_lone_mobile_gets_what_its_backlog_and_power_can_use),
          CASE(busy_mobiles_get_equal_air_time_and_a_weak_one_leaves_its_share),
          CASE(idle_mobiles_lend_their_blocks_unless_they_are_due))
