/*
 * Settings by name. The keys are the command line's options without their dashes, and take the same
 * values. A later release adds keys without changing any struct.
 */
#ifndef BEAMLOOP_OPTIONS_H
#define BEAMLOOP_OPTIONS_H

#include <beamloop/combiner.h>
#include <beamloop/error.h>

BL_BEGIN_DECLS

typedef struct bl_options bl_options;

/* NULL if there is no memory. */
bl_options *bl_options_create(void);
void bl_options_destroy(bl_options *options);

/*
 * Copies the value, which is "yes" or "no" for a flag. `set` and `calibration` collect their
 * values; any other key keeps the last. A failure changes nothing: its code is BL_ERROR_KEY or
 * BL_ERROR_VALUE.
 */
bool bl_options_set(bl_options *options, const char *key, const char *value, bl_error *error);

/* Every key, by index; NULL past the last. */
const char *bl_options_key(int index);

typedef enum {
    BL_MESSAGE_NOTE, /* progress and results; `quiet` leaves these out */
    BL_MESSAGE_WARNING
} bl_message_kind;

/* Gets each line that the program would print. Several threads may call it at once. */
typedef void (*bl_message_handler)(void *context, bl_message_kind kind, const char *text);

/* Without a handler, the library prints nothing. */
void bl_options_on_message(bl_options *options, bl_message_handler handler, void *context);

/*
 * In place of `radio`: samples in memory, which are read like a recording. They are not copied, and
 * must last until the receiver is closed.
 */
bool bl_options_set_samples(bl_options *options, const bl_cf32 *const *antennas, int n_antennas,
                            size_t n_samples, bl_error *error);

/* Takes what a transmitter sends. `antennas` is NULL for silence. To return false is an error. */
typedef bool (*bl_sample_handler)(void *context, const bl_cf32 *const *antennas, int n_antennas,
                                  size_t n_samples);

/* In place of a transmitter's `radio`. */
void bl_options_on_samples(bl_options *options, bl_sample_handler handler, void *context);

/* Every frame that was demodulated then has its bl_frame_detail, from bl_rx_next too. */
void bl_options_want_detail(bl_options *options);

/*
 * In place of `combiner`: the function sets the weights of each payload of one stream, in the ofdm
 * and wifi profiles. Frames are still found, and their headers read, with max-SINR.
 */
void bl_options_set_combiner(bl_options *options, bl_weights_function function, void *context);

BL_END_DECLS

#endif
