/*
 * Messages that name settings, spelt for whoever reads them. A format marks each setting:
 *
 *   mark              for a library caller     for the program's user
 *   {{users}}         `users`                  the flag
 *   {{rate %g}}       `rate = 5e+06`           the flag, a space and the value
 *   {{this|that}}     that                     this; neither may hold a conversion
 *
 * Only the format is rewritten, never an argument, so a user's own text stays as it is.
 */
#ifndef BEAMLOOP_CORE_MESSAGE_H
#define BEAMLOOP_CORE_MESSAGE_H

#include <beamloop/types.h>

#include <stdarg.h>

BL_BEGIN_DECLS

/* For the whole process, before it starts any thread. */
void bl_spell_settings_as_flags(void);

void bl_message_append(char *text, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
void bl_message_vappend(char *text, size_t size, const char *format, va_list arguments)
    __attribute__((format(printf, 3, 0)));

/* Copies `marked` with its marks spelt out, and returns `text`. */
const char *bl_spell(char *text, size_t size, const char *marked);

/* The same for a phrase of our own that goes into a message as an argument. It lasts until the end
 * of the block. */
#define BL_SPELT(marked) bl_spell((char[160]){0}, 160, marked)

BL_END_DECLS

#endif
