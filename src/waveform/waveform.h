/*
 * What the pipeline asks of a waveform. Its stages are plain objects that know nothing of threads:
 * a finder turns a stretch of the stream into jobs, and a decoder turns each into a frame. They
 * take all their memory from an arena, and need no teardown.
 */
#ifndef BEAMLOOP_WAVEFORM_WAVEFORM_H
#define BEAMLOOP_WAVEFORM_WAVEFORM_H

#include "array/own_combiner.h"
#include "array/whitening.h"
#include "core/arena.h"
#include "core/samples.h"
#include "waveform/profile.h"

#include <beamloop/rx.h>

typedef struct {
    uint64_t start;   /* the frame's first sample, as an index in the stream */
    uint64_t end;     /* decoding reads up to here, and from at most n_behind before the start */
    bl_frame frame;   /* what the header holds; the decoder fills in the rest */
    uint64_t sync[8]; /* the finder's sync estimate for the decoder, in the waveform's own type */
    const bl_whitening *whitening; /* that the samples have been through, or NULL */
    bool skips_retries;            /* since another view is the better hope */
} bl_job;

typedef struct {
    size_t n_behind;          /* how far before its position the finder reads, or a job starts */
    size_t n_ahead;           /* how far past a frame's start the finder must see to report it */
    size_t n_lead;            /* how much of a frame comes before the samples that fix its timing */
    size_t n_longest;         /* the most that a job reads */
    size_t n_cells;           /* the most equalised symbols of a frame, over all bins */
    size_t n_aggregate_bytes; /* the most, for a waveform that has next_subframe */
    /* These three are for a waveform that has finder_seek. */
    size_t n_known;  /* of a frame, before its payload */
    size_t n_search; /* how far past its position the finder must see to take a step */
    int n_spare;     /* the echoes that its frames can take beyond a usual channel's, in samples */
} bl_extent;

/* How one user's frame leaves an array. */
typedef struct {
    int n_subarrays;
    int code;                 /* the user whose code it takes after its preamble */
    const uint8_t *subarrays; /* as in bl_aim */
} bl_route;

typedef struct {
    bool whitened; /* the samples are, so nothing leaks between subcarriers */
    bool brief;    /* a frame is expected right there, so the first step may be short */
} bl_seek;

/* One packet of an aggregate. */
typedef struct {
    size_t at, n_bytes; /* its CRC follows those */
    bool ok;
} bl_subframe;

typedef struct bl_waveform bl_waveform;
struct bl_waveform {
    /* Tables that the stages share and never change. The profile has been checked. */
    void *(*format_create)(bl_arena *arena, const bl_profile *profile);
    bool (*check_rx)(const void *format, const bl_rx_config *config, bl_error *error);
    bl_extent (*extent)(const void *format);
    size_t (*max_packet_bytes)(const void *format);

    void *(*modulator_create)(bl_arena *arena, const void *format);
    /* As bl_tx_set_mode, or NULL. `modulate` then gives n_samples for each antenna in turn. */
    int (*set_mode)(void *modulator, const bl_mode *mode, bl_error *error);
    /* With set_mode: whether packets that are each valid make a frame in that mode. */
    bool (*check_packets)(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                          bl_error *error);
    /* Several packets are of different users, if the waveform has codes, or else an aggregate. */
    bl_cf32 *(*modulate)(void *modulator, const bl_packet *packets, int n_packets, int n_edge,
                         size_t *n_samples);
    /* Instead, if the profile has a scheme: n_samples for each subarray in turn, before steering.
     */
    bl_cf32 *(*modulate_branches)(void *modulator, const bl_packet *packet, const bl_route *route,
                                  int n_edge, size_t *n_samples);

    void *(*finder_create)(bl_arena *arena, const void *format, const bl_rx_config *config);
    void (*finder_start)(void *finder, uint64_t index);
    uint64_t (*finder_position)(const void *finder);
    /* Returns false when it needs samples past `end`. Counts triggers, preambles and headers. */
    bool (*find)(void *finder, const bl_samples *samples, uint64_t end, bl_job *job,
                 bl_rx_stats *stats);

    /*
     * A waveform with these three can be searched again in a conditioned view, and skipped where a
     * good frame shows that nothing else is there. finder_seek moves on or back, and keeps what it
     * has found in mind. finder_doubts tells whether interference may have hidden a frame from its
     * last step. alone_until tells how far nothing else began in the frame just decoded, or gives
     * 0.
     */
    void (*finder_seek)(void *finder, uint64_t index, bl_seek how);
    bool (*finder_doubts)(const void *finder);
    uint64_t (*alone_until)(void *decoder, const bl_job *job);
    /* Or this one, which tells the finder that its latest job was a good frame. */
    void (*finder_confirm)(void *finder);

    void *(*decoder_create)(bl_arena *arena, const void *format, const bl_rx_config *config);
    /* data has room for the longest packet and its CRC. */
    void (*decode)(void *decoder, const bl_samples *samples, const bl_job *job, bl_frame *frame,
                   uint8_t *data);
    /*
     * If frame->mode is `aggregated`, the packet and the place of its CRC hold several packets, and
     * data must have room for n_aggregate_bytes. This gives the next of them from *at on, which
     * starts as 0, or returns false at the end.
     */
    bool (*next_subframe)(const uint8_t *bytes, size_t n_bytes, size_t *at, bl_subframe *subframe);
    /* Of the frame that it has just decoded. */
    void (*describe)(void *decoder, const bl_frame *frame, bl_frame_detail *detail);
    /* Hands the decoder's weights to a caller's function. NULL if it has no such weights. */
    void (*decoder_combine)(void *decoder, bl_arena *arena, bl_own_combiner *combiner);

    /* Receives in its place for BL_EVERY_USER, if it takes one user at a time. */
    const bl_waveform *every_user;
    /* That one has these two. Its decoder uses what its finder has detected, and an idle user is
     * not sought. */
    void (*decoder_share)(void *decoder, bl_arena *arena, void *finder);
    void (*set_idle)(void *finder, int user, bool is_idle);
};

/* Parts of check_rx. n_codes is 0 for a waveform without spreading codes. */
bool bl_check_cfo_range(const bl_rx_config *config, double limit_subcarriers, bl_error *error);
bool bl_check_multiuser(const bl_rx_config *config, int n_codes, bl_error *error);

#endif
