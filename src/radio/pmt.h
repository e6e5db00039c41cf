/* GNU Radio's polymorphic types (PMTs), as it serialises them in metadata files and stream tags. */
#ifndef BEAMLOOP_RADIO_PMT_H
#define BEAMLOOP_RADIO_PMT_H

#include <beamloop/types.h>

/* The bytes of one PMT, or of several end to end. */
typedef struct {
    const uint8_t *bytes;
    size_t n_bytes;
} bl_pmt;

/* Seconds and their fraction stay apart, since one double cannot tell samples of today apart. */
typedef struct {
    uint64_t seconds;
    double fraction_s;
} bl_pmt_time;

/* Takes one PMT off the front. False, with `rest` as it was, if that is cut short or unknown. */
bool bl_pmt_take(bl_pmt *rest, bl_pmt *pmt);

/* A dictionary's value for a symbol; if there is none, a PMT of no bytes. */
bl_pmt bl_pmt_find(bl_pmt dictionary, const char *key);

/* The key that some bytes begin with, if they begin a dictionary; else a PMT of no bytes. */
bl_pmt bl_pmt_first_key(bl_pmt start);

bool bl_pmt_is_symbol(bl_pmt pmt, const char *name);

/* Each of these returns false, and leaves the value alone, for a PMT of another kind. */
bool bl_pmt_get_bool(bl_pmt pmt, bool *value);
bool bl_pmt_get_count(bl_pmt pmt, uint64_t *value); /* any integer that is not negative */
bool bl_pmt_get_number(bl_pmt pmt, double *value);  /* such an integer, or a finite double */
bool bl_pmt_get_time(bl_pmt pmt, bl_pmt_time *value);

/* In seconds. */
double bl_pmt_time_between(bl_pmt_time from, bl_pmt_time to);

#endif
