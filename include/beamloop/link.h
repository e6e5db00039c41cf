/*
 * A receiver or a transmitter from options: what `beamloop rx` and `beamloop tx` run. Each keeps
 * its own copy of the options, and refuses any key that it would not use.
 */
#ifndef BEAMLOOP_LINK_H
#define BEAMLOOP_LINK_H

#include <beamloop/options.h>
#include <beamloop/rx.h>

BL_BEGIN_DECLS

/*
 * With `radio`, the receiver reads that radio itself and writes the outputs that the options name.
 * No file is replaced before the first bl_rx_next or bl_rx_run. Without `radio`, feed it with
 * bl_rx_push or bl_rx_pull, and end its input with bl_rx_finish.
 */
bl_rx *bl_rx_open(const bl_options *options, bl_error *error);

/*
 * Waits up to timeout_ms for the next frame, or for ever if that is negative. The frame lasts until
 * the next call. Without a frame, bl_last_error_code gives BL_ERROR_TIMEOUT,
 * BL_ERROR_END after the last, BL_ERROR_OVERFLOW once where frames were left out, or what failed.
 */
bool bl_rx_next(bl_rx *rx, const bl_frame **frame, int timeout_ms);

/* In place of bl_rx_next: reads the radio to its end. on_frame may be NULL. */
bool bl_rx_run(bl_rx *rx, void (*on_frame)(void *context, const bl_frame *frame), void *context,
               bl_error *error);

/* Asks it to stop reading its radio. Any thread may call this, and so may a signal handler. */
void bl_rx_stop(bl_rx *rx);

/*
 * A number of the summary event, such as "frames_ok", "dropped_by_stage.radio" or
 * "antennas.0.level_dbfs". True reads as 1, and null as NaN. Until the end there are only the
 * counts of bl_rx_peek. Any thread may call this, for a receiver from bl_rx_create too.
 */
bool bl_rx_counter(const bl_rx *rx, const char *name, double *value);

/* The whole summary as JSON, with the diagnosis; NULL before the end. It lasts as long as rx. */
const char *bl_rx_summary(const bl_rx *rx);

/* As bl_rx_destroy, but tells whether every output was written. */
bool bl_rx_close(bl_rx *rx, bl_error *error);

/* With `radio`, the transmitter sends there. Without, make its frames with bl_tx_frame. */
bl_tx *bl_tx_open(const bl_options *options, bl_error *error);

/* Sends what `in`, `packets`, `udp` or `tun` names, to its end. */
bool bl_tx_run(bl_tx *tx, bl_error *error);

/* In place of those keys: numbers one packet and sends it. `last` ends the transfer. */
bool bl_tx_send(bl_tx *tx, const void *data, size_t n_bytes, bool last, bl_error *error);

/* Ends bl_tx_run after the current frame. Any thread may call this, and so may a signal handler. */
void bl_tx_stop(bl_tx *tx);

/* A number of the summary event, such as "frames_sent". Not while another thread sends. */
bool bl_tx_counter(const bl_tx *tx, const char *name, double *value);

/* As bl_tx_destroy, but tells whether everything was sent and written. */
bool bl_tx_close(bl_tx *tx, bl_error *error);

BL_END_DECLS

#endif
