/* The layout is that of pmt_serialize.cc in GNU Radio 3.10: a type byte, then big-endian fields. */
#include "radio/pmt.h"

#include "core/numeric.h"

#include <string.h>

enum {
    PMT_TRUE,
    PMT_FALSE,
    PMT_SYMBOL,
    PMT_INT32,
    PMT_DOUBLE,
    PMT_COMPLEX,
    PMT_NULL,
    PMT_PAIR,
    PMT_VECTOR,
    PMT_DICTIONARY,
    PMT_UNIFORM_VECTOR,
    PMT_UINT64,
    PMT_TUPLE,
    PMT_INT64,
    PMT_TYPE_COUNT
};

static uint64_t get_be(const uint8_t *bytes, int n_bytes)
{
    uint64_t value = 0;
    for (int i = 0; i < n_bytes; i++)
        value = value << 8 | bytes[i];
    return value;
}

static bl_pmt after(bl_pmt pmt, size_t n_bytes)
{
    return (bl_pmt){pmt.bytes + n_bytes, pmt.n_bytes - n_bytes};
}

static bool is(bl_pmt pmt, int type, size_t min_bytes)
{
    return pmt.n_bytes >= min_bytes && pmt.bytes[0] == type;
}

/* The bytes of the first PMT without those nested in it, which it adds to n_owed; or 0. */
static uint64_t own_bytes(bl_pmt p, uint64_t *n_owed)
{
    static const uint8_t fixed_bytes[PMT_TYPE_COUNT] = {1, 1, 3, 5, 9, 17, 1, 1, 5, 1, 7, 9, 5, 9};
    static const uint8_t element_bytes[] = {1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16};
    if (!p.n_bytes || p.bytes[0] >= PMT_TYPE_COUNT || p.n_bytes < fixed_bytes[p.bytes[0]])
        return 0;
    const int type = p.bytes[0];
    uint64_t n_bytes = fixed_bytes[type];
    if (type == PMT_SYMBOL)
        n_bytes += get_be(p.bytes + 1, 2);
    if (type == PMT_PAIR || type == PMT_DICTIONARY)
        *n_owed += 2;
    if (type == PMT_VECTOR || type == PMT_TUPLE)
        *n_owed += get_be(p.bytes + 1, 4);
    if (type == PMT_UNIFORM_VECTOR) {
        if (p.bytes[1] >= sizeof element_bytes)
            return 0;
        n_bytes += p.bytes[6] + element_bytes[p.bytes[1]] * get_be(p.bytes + 2, 4);
    }
    return n_bytes <= p.n_bytes ? n_bytes : 0;
}

/* Counts what is owed instead of recursing, so that no depth of nesting can exhaust the stack. */
bool bl_pmt_take(bl_pmt *rest, bl_pmt *pmt)
{
    bl_pmt left = *rest;
    for (uint64_t n_owed = 1; n_owed;) {
        n_owed--;
        const uint64_t n_bytes = own_bytes(left, &n_owed);
        if (!n_bytes || n_owed > left.n_bytes)
            return false;
        left = after(left, n_bytes);
    }
    *pmt = (bl_pmt){rest->bytes, rest->n_bytes - left.n_bytes};
    *rest = left;
    return true;
}

/* Version 3.8 linked a dictionary's entries with plain pairs. */
static bool starts_entry(bl_pmt p)
{
    return (is(p, PMT_DICTIONARY, 2) || is(p, PMT_PAIR, 2)) && p.bytes[1] == PMT_PAIR;
}

bl_pmt bl_pmt_find(bl_pmt dictionary, const char *key)
{
    while (starts_entry(dictionary)) {
        bl_pmt name, value;
        dictionary = after(dictionary, 2);
        if (!bl_pmt_take(&dictionary, &name) || !bl_pmt_take(&dictionary, &value))
            break;
        if (bl_pmt_is_symbol(name, key))
            return value;
    }
    return (bl_pmt){0};
}

bl_pmt bl_pmt_first_key(bl_pmt start)
{
    bl_pmt key = {0};
    if (starts_entry(start)) {
        start = after(start, 2);
        bl_pmt_take(&start, &key);
    }
    return key;
}

bool bl_pmt_is_symbol(bl_pmt pmt, const char *name)
{
    const size_t n = strlen(name);
    return is(pmt, PMT_SYMBOL, 3) && pmt.n_bytes - 3 == n && !memcmp(pmt.bytes + 3, name, n);
}

bool bl_pmt_get_bool(bl_pmt pmt, bool *value)
{
    if (!is(pmt, PMT_TRUE, 1) && !is(pmt, PMT_FALSE, 1))
        return false;
    *value = pmt.bytes[0] == PMT_TRUE;
    return true;
}

bool bl_pmt_get_count(bl_pmt pmt, uint64_t *value)
{
    const bool is_short = is(pmt, PMT_INT32, 5), is_signed = is_short || is(pmt, PMT_INT64, 9);
    if (is_signed ? pmt.bytes[1] >= 0x80 : !is(pmt, PMT_UINT64, 9))
        return false;
    *value = get_be(pmt.bytes + 1, is_short ? 4 : 8);
    return true;
}

bool bl_pmt_get_number(bl_pmt pmt, double *value)
{
    uint64_t bits;
    double number = NAN;
    if (is(pmt, PMT_DOUBLE, 9)) {
        bits = get_be(pmt.bytes + 1, 8);
        memcpy(&number, &bits, sizeof number);
    } else if (bl_pmt_get_count(pmt, &bits)) {
        number = (double)bits;
    }
    if (isfinite(number))
        *value = number;
    return isfinite(number);
}

bool bl_pmt_get_time(bl_pmt pmt, bl_pmt_time *value)
{
    if (!is(pmt, PMT_TUPLE, 5) || get_be(pmt.bytes + 1, 4) != 2)
        return false;
    bl_pmt rest = after(pmt, 5), seconds;
    bl_pmt_time time;
    if (!bl_pmt_take(&rest, &seconds) || !bl_pmt_get_count(seconds, &time.seconds) ||
        !bl_pmt_get_number(rest, &time.fraction_s))
        return false;
    *value = time;
    return true;
}

double bl_pmt_time_between(bl_pmt_time from, bl_pmt_time to)
{
    return (double)(int64_t)(to.seconds - from.seconds) + (to.fraction_s - from.fraction_s);
}
