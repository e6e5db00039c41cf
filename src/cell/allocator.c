#include "cell/allocator.h"

#include "mac/rate_control.h"

/* Keeps a mobile off an idle one's home while another block is about as good. */
static const double home_penalty_db = 1;

typedef struct {
    const bl_layout *layout;
    unsigned allowed; /* a bit for each MCS */
    int n_homes[BL_MAX_SLOTS];
    bool is_given[BL_MAX_SLOTS];
} band;

/* A mobile's blocks, in the order that it took them. */
typedef struct {
    const bl_claim *claim;
    int slot, count, n_wanted;
    uint8_t blocks[BL_MAX_SLOTS];
} holding;

static double offset_db(const bl_claim *c, int n_blocks)
{
    const double power_db = bl_grant_total_power_db(c->grant, n_blocks) - bl_to_db(n_blocks);
    return bl_quality_offset_db(c->quality, power_db, c->backlog_bytes > 0);
}

static bl_mcs mcs_at(const band *b, double sinr_db)
{
    return bl_choose_mcs(bl_cell_needed_db, b->allowed, b->layout->lowest_mcs, sinr_db, 0);
}

/* On its first n blocks. One that no MCS suits carries nothing. */
static int count_bytes(const band *b, const holding *h, int n)
{
    const double offset = offset_db(h->claim, n);
    int n_bytes = 0;
    for (int i = 0; i < n; i++) {
        const double sinr_db = bl_quality_of_block(h->claim->quality, h->blocks[i]) + offset;
        const bl_mcs mcs = mcs_at(b, sinr_db);
        if (sinr_db >= bl_cell_needed_db[mcs])
            n_bytes += bl_uplink_room(b->layout->packet_bytes[mcs], false);
    }
    return n_bytes;
}

/* The fewest of its blocks that carry its backlog, or else the most bytes. */
static int count_useful(const band *b, const holding *h)
{
    int best = 1, most = 0;
    for (int n = 1; n <= h->count && most < h->claim->backlog_bytes; n++) {
        const int n_bytes = count_bytes(b, h, n);
        best = n_bytes > most ? n : best;
        most = BL_MAX(most, n_bytes);
    }
    return best;
}

static bool take_best_block(band *b, holding *h)
{
    int best = -1;
    double best_db = -INFINITY;
    for (int block = 0; block < b->layout->n_blocks; block++) {
        if (b->is_given[block])
            continue;
        const double sinr_db =
            bl_quality_of_block(h->claim->quality, block) - b->n_homes[block] * home_penalty_db;
        best = sinr_db > best_db ? block : best;
        best_db = fmax(best_db, sinr_db);
    }
    if (best >= 0) {
        b->is_given[best] = true;
        h->blocks[h->count++] = (uint8_t)best;
    }
    return best >= 0;
}

/* If it had the free blocks to itself. */
static int count_wanted(band b, holding h)
{
    while (take_best_block(&b, &h))
        continue;
    return count_useful(&b, &h);
}

static holding at_home(const bl_claim *claims, int slot)
{
    return (holding){.claim = &claims[slot],
                     .slot = slot,
                     .count = 1,
                     .blocks = {(uint8_t)claims[slot].grant->block}};
}

static void enter(const band *b, const holding *h, bl_block_use *map)
{
    const bl_claim *c = h->claim;
    const double offset = offset_db(c, h->count);
    for (int i = 0; i < h->count; i++)
        map[c->grant->layer * b->layout->n_blocks + h->blocks[i]] = (bl_block_use){
            h->slot, mcs_at(b, bl_quality_of_block(c->quality, h->blocks[i]) + offset)};
}

static void share_free_blocks(band *b, holding *busy, int n_busy, unsigned turn)
{
    for (bool any = true; any;) {
        holding *waiting[BL_MAX_SLOTS];
        unsigned n = 0;
        for (holding *h = busy; h < busy + n_busy; h++)
            if (h->count < h->n_wanted)
                waiting[n++] = h;
        any = false;
        for (unsigned i = 0; i < n; i++)
            any |= take_best_block(b, waiting[(turn + i) % n]);
    }
    /* With fewer than it counted on, one more block can cost a step of MCS on all of them. */
    for (holding *h = busy; h < busy + n_busy; h++)
        for (const int n_useful = count_useful(b, h); h->count > n_useful; h->n_wanted = h->count)
            b->is_given[h->blocks[--h->count]] = false;
}

void bl_allocate(const bl_layout *l, const bl_claim *claims, unsigned turn, bl_block_use *map)
{
    band b = {.layout = l};
    for (int mcs = 0; mcs < BL_CELL_MCS_COUNT; mcs++)
        b.allowed |= (unsigned)bl_layout_has_mcs(l, mcs) << mcs;
    holding busy[BL_MAX_SLOTS];
    int n_busy = 0;
    for (int slot = 0; slot < l->n_slots; slot++) {
        const bl_claim *c = &claims[slot];
        map[slot] = (bl_block_use){.owner = BL_NOBODY};
        if (!c->grant)
            continue;
        /* Those who share a block always send, so that each one's SINR is steady. */
        b.is_given[c->grant->block] |=
            ++b.n_homes[c->grant->block] > 1 || c->is_due || c->backlog_bytes;
        if (c->backlog_bytes)
            busy[n_busy++] = at_home(claims, slot);
    }
    for (holding *h = busy; h < busy + n_busy; h++)
        h->n_wanted = count_wanted(b, *h);
    /* The second pass hands on what the first gave back. */
    for (int pass = 0; pass < 2; pass++)
        share_free_blocks(&b, busy, n_busy, turn);
    bool is_lent[BL_MAX_SLOTS] = {0};
    for (const holding *h = busy; h < busy + n_busy; h++) {
        enter(&b, h, map);
        for (int i = 1; i < h->count; i++)
            is_lent[h->blocks[i]] = true;
    }
    for (int slot = 0; slot < l->n_slots; slot++) {
        if (claims[slot].grant && !claims[slot].backlog_bytes &&
            !is_lent[claims[slot].grant->block]) {
            const holding idle = at_home(claims, slot);
            enter(&b, &idle, map);
        }
    }
}
