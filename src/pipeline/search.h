/*
 * Finds and decodes the frames of one span of the stream. It keeps nothing from span to span and
 * knows no threads, so any thread may take any span, and the results are the same.
 *
 * It goes block by block, a block being one step of the waveform's finder. Where the waveform
 * allows, each block and each frame that fails gets further attempts in a conditioned view of the
 * samples (array/conditioner.h), and the view that last gave a good frame is tried first. So
 * whitening costs nothing until it is needed, and can lose no frame that the plain samples would
 * have given.
 */
#ifndef BEAMLOOP_PIPELINE_SEARCH_H
#define BEAMLOOP_PIPELINE_SEARCH_H

#include "array/conditioner.h"
#include "coding/checksum.h"
#include "pipeline/aggregate.h"
#include "pipeline/sighting.h"

enum { BL_CHUNK_SAMPLES = 1024 }; /* samples become ready in whole chunks */

typedef struct {
    uint64_t start; /* as an index in the stream */
    bl_frame frame;
    uint8_t data[BL_MAX_PACKET_BYTES + BL_CRC32_BYTES];
} bl_result;

/* Which samples a search or a decoding sees. The last two fit the conditioner anew. */
typedef enum {
    BL_VIEW_LONE, /* one antenna to find the frame, and all to decode it */
    BL_VIEW_PLAIN,
    BL_VIEW_HELD,
    BL_VIEW_CORRECTED,
    BL_VIEW_WHITENED,
    BL_VIEW_NONE
} bl_view;

/* All zero is a closed one. */
typedef struct {
    const bl_waveform *waveform;
    bl_extent extent;
    const bl_samples *samples;
    void *finder, *second_finder, *decoder;
    void *lone_finder; /* for one antenna of several; or NULL */
    bl_rx_config lone_config;
    bl_samples lone_samples;
    bool conditions;
    bl_conditioner conditioner;
    bl_conditioning kept; /* during an attempt that may fail */
    size_t max_patience;

    /* Set by the caller: where the input ended, or UINT64_MAX; and where the next frame's detail
     * goes, or NULL. */
    uint64_t input_end;
    bl_frame_detail *detail;
    uint64_t n_wanted; /* after BL_SEARCH_WAITS: the samples must be ready up to here */

    struct {
        uint64_t to, position, horizon, skip_to, explained_until, doubted_from;
        bl_rx_stats counts, counts_before_doubt, counts_before_brief;
        bool doubts_all, has_doubted, patient, holds, prefers_held, brief, is_strong;
        bool in_block, block_has_frame, block_is_doubted, has_job, job_is_decoded;
        int attempt;
        bl_view view;
        bl_job job;
        bl_sighting latest;
        bl_packet latest_header; /* as its finder read it, which for 802.11n is not the packet's */
        bl_aggregate aggregate;
    } span;
    bl_result second;
    uint8_t *aggregates[2]; /* the bytes of the caller's result and of `second`; or NULL */
} bl_search;

/* How far before its position it may read, and how many samples it needs to have at hand. */
size_t bl_search_n_behind(const bl_extent *extent);
size_t bl_search_n_held(const bl_extent *extent);

/* The config must outlive it. Close it even on failure. */
bool bl_search_open(bl_search *search, bl_arena *arena, const bl_waveform *waveform,
                    const void *format, const bl_rx_config *config, bool whitens,
                    const bl_samples *samples, bl_error *error);
void bl_search_close(bl_search *search);

/* The frames that begin before `to`. One that begins just before `from` may come from both spans.
 */
void bl_search_start(bl_search *search, uint64_t from, uint64_t to, bool is_first);

typedef enum { BL_SEARCH_WAITS, BL_SEARCH_FOUND, BL_SEARCH_DONE } bl_search_status;

/* Give it the same result until it has filled it. */
bl_search_status bl_search_step(bl_search *search, uint64_t n_ready, bl_result *result);

/* The first sample that it, or the search of the next span, may still read. */
uint64_t bl_search_oldest(const bl_search *search);

bl_sighting bl_sighting_of(const bl_result *result);

#endif
