/* Serialised PMTs, end to end. */
#include "fuzz.h"

#include "radio/pmt.h"

static void check_within(bl_pmt part, bl_pmt whole)
{
    REQUIRE(!part.n_bytes || (part.bytes >= whole.bytes &&
                              part.bytes + part.n_bytes <= whole.bytes + whole.n_bytes));
    bool truth;
    uint64_t count;
    double number = 0;
    bl_pmt_time time = {0};
    const bool is_count = bl_pmt_get_count(part, &count);
    const bool is_number = bl_pmt_get_number(part, &number);
    REQUIRE(is_number || !is_count);
    REQUIRE(is_number + bl_pmt_get_bool(part, &truth) + bl_pmt_get_time(part, &time) <= 1);
    REQUIRE(isfinite(number) && isfinite(time.fraction_s));
}

void fuzz_pmt(fuzz_input input)
{
    const bl_pmt all = {input.bytes, input.n_bytes};
    check_within(bl_pmt_first_key(all), all);
    check_within(bl_pmt_find(all, "rx_rate"), all);
    for (bl_pmt rest = all, pmt; bl_pmt_take(&rest, &pmt);) {
        REQUIRE(pmt.n_bytes && pmt.bytes + pmt.n_bytes == rest.bytes);
        check_within(pmt, all);
        check_within(bl_pmt_find(pmt, "rx_time"), pmt);
        bl_pmt cut = {pmt.bytes, pmt.n_bytes - 1};
        REQUIRE(!bl_pmt_take(&cut, &pmt));
    }
}
