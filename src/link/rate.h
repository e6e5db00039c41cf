/*
 * A link's choice of MCS and streams: the most bits that the far end's SINR allows, by
 * mac/rate_control.h. One count of streams says little about another, so each has its own SINR and
 * margin, and a short frame now and then tries a count that could do better.
 */
#ifndef BEAMLOOP_LINK_RATE_H
#define BEAMLOOP_LINK_RATE_H

#include <beamloop/tx.h>

typedef struct {
    bl_mcs mcs;
    int n_streams;
} bl_link_rate;

typedef struct {
    unsigned allowed;               /* a bit for each MCS */
    int min_streams, max_streams;   /* the second is what both ends' antennas allow */
    double sinr_db[BL_MAX_STREAMS]; /* as reported, or NaN */
    double margin_db[BL_MAX_STREAMS];
    int probed; /* the count that was tried last */
} bl_link_rates;

/* Of data in a cell of each stream together. */
double bl_link_rate_bits(bl_link_rate rate);

/* With so much more margin than usual. */
bl_link_rate bl_link_rate_choose(const bl_link_rates *rates, double extra_margin_db);

/* Takes the fate of a frame of data. */
void bl_link_rate_learn(bl_link_rates *rates, bl_link_rate used, bool ok);

/* The next count of streams that is worth a try, or 0. */
int bl_link_rate_probe(bl_link_rates *rates);

/* The receiver's side: takes a frame's effective SINR into the report for each count of streams. */
void bl_link_rate_measure(double report_db[BL_MAX_STREAMS], int n_streams, double sinr_db);

#endif
