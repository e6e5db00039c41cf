#include "mac/reassembly.h"

#include "coding/checksum.h"
#include "core/files.h"
#include "core/numeric.h"
#include "mac/transfer_tag.h"

#include <errno.h>
#include <unistd.h>

enum { JITTER_SAMPLES = 64 }; /* in a frame's start, from fading and clock drift */

/* The index file has one for each sequence number, and holes for those not held. */
typedef struct {
    uint64_t offset, n_bytes_plus_one;
} entry;

static entry look_up(const bl_transfer *t, uint64_t sequence)
{
    entry e = {0};
    if (t->index && pread(fileno(t->index), &e, sizeof e, (off_t)(sequence * sizeof e)) != sizeof e)
        return (entry){0};
    return e;
}

static void hold(bl_transfers *all, bl_transfer *t, const bl_packet *packet)
{
    if (!t->spool)
        t->spool = bl_temporary_file();
    if (t->spool && !t->index)
        t->index = bl_temporary_file();
    const entry e = {t->spool_bytes, packet->n_bytes + 1};
    if (!t->index ||
        pwrite(fileno(t->spool), packet->data, packet->n_bytes, (off_t)e.offset) !=
            (ssize_t)packet->n_bytes ||
        pwrite(fileno(t->index), &e, sizeof e, (off_t)(packet->sequence * sizeof e)) != sizeof e)
        all->failure = errno ? errno : ENOSPC;
    t->spool_bytes += packet->n_bytes;
}

/* The first held packet from `sequence` on, or `end`. */
static uint64_t next_held(const bl_transfer *t, uint64_t sequence, uint64_t end)
{
    for (; t->index && sequence < end; sequence++) {
        const off_t data = lseek(fileno(t->index), (off_t)(sequence * sizeof(entry)), SEEK_DATA);
        if (data < 0)
            break;
        sequence = (uint64_t)data / sizeof(entry);
        if (look_up(t, sequence).n_bytes_plus_one)
            return BL_MIN(sequence, end);
    }
    return end;
}

static void deliver(bl_transfers *all, bl_transfer *t, const uint8_t *data, size_t n_bytes)
{
    all->on_payload(all->context, (int)(t - all->users), data, n_bytes);
    all->n_delivered++;
    t->crc = bl_crc32(t->crc, data, n_bytes);
    t->first_crc = t->next ? t->first_crc : t->crc;
    t->next++;
}

/* Delivers held packets while they follow on, and gives up the holes before `end`. */
static void advance(bl_transfers *all, bl_transfer *t, uint64_t end)
{
    for (;;) {
        const entry e = look_up(t, t->next);
        if (e.n_bytes_plus_one) {
            uint8_t data[BL_MAX_PACKET_BYTES];
            const size_t n_bytes = e.n_bytes_plus_one - 1;
            if (pread(fileno(t->spool), data, n_bytes, (off_t)e.offset) != (ssize_t)n_bytes) {
                all->failure = EIO;
                return;
            }
            deliver(all, t, data, n_bytes);
        } else if (t->next < end) {
            const uint64_t count = next_held(t, t->next, end) - t->next;
            all->on_missing(all->context, t->newest.user, t->next, count);
            all->n_missing += count;
            t->has_hole = true;
            t->next += count;
        } else {
            return;
        }
    }
}

/*
 * One sender's frames keep a rhythm, which a change of sender breaks. Without a break the tag is
 * not held against a transfer, since release 0.1.0 could put any seed there.
 */
static void follow_rhythm(bl_transfer *t, const bl_frame *frame)
{
    const bl_packet *now = &frame->packet, *before = &t->newest;
    if (now->copies_left != before->copies_left) {
        t->has_break |= !before->last || now->sequence;
        return;
    }
    const uint64_t period = (frame->sample - t->newest_sample) / (now->sequence - before->sequence);
    t->has_break |= t->period_samples && (period > t->period_samples + JITTER_SAMPLES ||
                                          t->period_samples > period + JITTER_SAMPLES);
    t->period_samples = period;
}

static bool is_spliced(const bl_transfer *t)
{
    return t->end_known && !t->has_hole && t->has_break && !t->newest.pattern &&
           t->n_packets >= BL_TAG_MIN_CHECKED_PACKETS &&
           bl_tag_contradicts(t->newest.transfer, t->first_crc, t->crc);
}

static void close_transfer(bl_transfers *all, bl_transfer *t)
{
    if (!t->open)
        return;
    advance(all, t, t->n_packets);
    all->n_spliced += is_spliced(t);
    if (!t->end_known) {
        all->on_missing(all->context, t->newest.user, t->n_packets, 0);
        all->n_unfinished++;
    }
    if (t->spool)
        fclose(t->spool);
    if (t->index)
        fclose(t->index);
    *t = (bl_transfer){0};
}

/* Within a transfer, copies count down and sequence numbers count up. */
static bool continues(const bl_transfer *t, const bl_packet *p)
{
    const bl_packet *newest = &t->newest;
    if (!t->open || p->transfer != newest->transfer ||
        (t->end_known && p->sequence >= t->n_packets))
        return false;
    return p->copies_left < newest->copies_left ||
           (p->copies_left == newest->copies_left && p->sequence > newest->sequence);
}

void bl_transfers_add(bl_transfers *all, const bl_frame *frame)
{
    const bl_packet *packet = &frame->packet;
    bl_transfer *t = &all->users[packet->user];
    if (frame->status == BL_FRAME_SKIPPED)
        return;
    if (!continues(t, packet)) {
        close_transfer(all, t);
        t->open = true;
        all->n_transfers++;
    } else {
        follow_rhythm(t, frame);
    }
    t->newest_sample = frame->sample;
    t->newest = *packet;
    t->end_known |= packet->last;
    t->n_packets = BL_MAX(t->n_packets, (uint64_t)packet->sequence + 1);
    if (frame->status != BL_FRAME_OK)
        return;
    if (packet->sequence < t->next || look_up(t, packet->sequence).n_bytes_plus_one) {
        all->n_duplicates++;
        return;
    }
    if (packet->copies_left == 0)
        advance(all, t, packet->sequence);
    if (packet->sequence == t->next)
        deliver(all, t, packet->data, packet->n_bytes);
    else
        hold(all, t, packet);
    advance(all, t, 0);
}

void bl_transfers_end(bl_transfers *all)
{
    for (int user = 0; user < BL_COUNT(all->users); user++)
        close_transfer(all, &all->users[user]);
}
