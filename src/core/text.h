/* Text files as people save them. */
#ifndef BEAMLOOP_CORE_TEXT_H
#define BEAMLOOP_CORE_TEXT_H

#include <beamloop/types.h>

/*
 * The whole file as UTF-8 with no byte-order mark, from UTF-8, -16, -32 or Windows-1252. The caller
 * frees it.
 */
char *bl_text_read(const char *path, size_t max_bytes, bl_error *error);

/* iconv's name for UTF-16 or -32 text that starts with these bytes, or NULL for UTF-8. */
const char *bl_text_wide_encoding(const char *bytes, size_t n_bytes);

/* As bl_text_read, for malloc'ed bytes with a zero after them, which it takes over. */
char *bl_text_decode(char *bytes, size_t n_bytes, const char *name, bl_error *error);

/* Cuts white space from both ends, in place. */
char *bl_text_trim(char *text);

/* Takes the next trimmed item off a list, in place. NULL after the last. */
char *bl_text_next(char **list, const char *separators);

/* The same for lines, however they end. They are not trimmed. */
char *bl_text_next_line(char **text);

bool bl_text_ends_with(const char *text, const char *suffix);

/* In a list whose words have spaces between them. */
bool bl_text_has_word(const char *list, const char *word);

/* Names match in any letter case, and '-', '_' and ' ' match each other. */
bool bl_names_match(const char *a, const char *b);

/* The edits that make two names match. */
int bl_names_distance(const char *a, const char *b);

void bl_text_append(char *text, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* For a title, which may be cut short, but not inside a character. */
void bl_text_copy_label(char *label, size_t size, const char *text);

/* The present time in UTC, as ISO 8601 writes it. */
void bl_text_now(char *text, size_t size);

/* Returns false, with the error set, to stop. Section, key and value come trimmed. */
typedef bool (*bl_ini_handler)(void *context, const char *section, const char *key,
                               const char *value, bl_error *error);

/*
 * Errors name the file and the line. A key may stand once in a section. The handler also learns of
 * each section as it starts, with an empty key.
 */
bool bl_ini_read(const char *path, bl_ini_handler handler, void *context, bl_error *error);

/* The same for text in memory, which it cuts up. */
bool bl_ini_parse(char *text, const char *name, bl_ini_handler handler, void *context,
                  bl_error *error);

#endif
