#include "support/testing.h"

#include "mac/reassembly.h"

enum { MAX_PACKETS = 600 };

typedef struct {
    int fates[MAX_PACKETS]; /* +1 for each delivery, +100 for each report as missing */
    int newest, n_open_ends;
} ledger;

static void on_payload(void *context, int user, const uint8_t *data, size_t n_bytes)
{
    (void)user;
    ledger *l = context;
    int sequence = 0;
    assert_int_equal(n_bytes, sizeof sequence);
    memcpy(&sequence, data, sizeof sequence);
    assert_true(sequence > l->newest);
    l->newest = sequence;
    l->fates[sequence]++;
}

static void on_missing(void *context, int user, uint64_t first, uint64_t count)
{
    ledger *l = context;
    assert_int_equal(user, 9);
    l->n_open_ends += count == 0;
    for (uint64_t i = first; i < (count ? first + count : MAX_PACKETS); i++)
        l->fates[i] += 100;
}

TEST(each_packet_is_delivered_once_in_order_or_reported)
{
    static bl_transfers transfers;
    for (uint64_t seed = 0; seed < 200; seed++) {
        bl_random random = bl_random_stream(seed, 0);
        const int n_packets = 1 + (int)(bl_random_bits(&random) % MAX_PACKETS);
        const double loss = bl_random_uniform(&random, 0, 1);
        ledger l = {.newest = -1};
        bool arrived[MAX_PACKETS] = {0}, heard = false, end_heard = false;
        transfers =
            (bl_transfers){.on_payload = on_payload, .on_missing = on_missing, .context = &l};
        for (int copies_left = (int)(seed % 4); copies_left >= 0; copies_left--) {
            for (int i = 0; i < n_packets; i++) {
                const double luck = bl_random_uniform(&random, 0, 1);
                const bl_frame frame = {.status = luck < loss ? BL_FRAME_BAD_CRC : BL_FRAME_OK,
                                        .packet = {.data = (const uint8_t *)&i,
                                                   .n_bytes = sizeof i,
                                                   .sequence = i,
                                                   .user = 9,
                                                   .copies_left = copies_left,
                                                   .last = i == n_packets - 1}};
                if (luck < 0.8 * loss)
                    continue;
                bl_transfers_add(&transfers, &frame);
                arrived[i] |= frame.status == BL_FRAME_OK;
                heard = true;
                end_heard |= frame.packet.last;
            }
        }
        bl_transfers_end(&transfers);
        for (int i = 0; heard && i < n_packets; i++)
            assert_int_equal(l.fates[i], arrived[i] ? 1 : 100);
        assert_int_equal(l.n_open_ends, heard && !end_heard);
        assert_int_equal(transfers.n_transfers, heard);
    }
}

RUN_TESTS(CASE(each_packet_is_delivered_once_in_order_or_reported))
