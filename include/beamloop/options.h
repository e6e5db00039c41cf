/*
 * Settings by name. The keys are the command line's options without their dashes, and take the same
 * values. A later release adds keys without changing any struct.
 */
#ifndef BEAMLOOP_OPTIONS_H
#define BEAMLOOP_OPTIONS_H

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

BL_END_DECLS

#endif
