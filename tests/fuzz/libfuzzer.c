/* libFuzzer's entry points. FUZZ_TARGET names the target, and paths must be absolute. */
#include "fuzz.h"

#include <ctype.h>

static fuzz_target *target;

size_t LLVMFuzzerMutate(uint8_t *bytes, size_t n_bytes, size_t max_bytes);

/* Changing bytes seldom makes an extreme number in text, so every other change swaps one in. */
size_t LLVMFuzzerCustomMutator(uint8_t *bytes, size_t n_bytes, size_t max_bytes, unsigned seed)
{
    static const char *const numbers[] = {"0",
                                          "1",
                                          "-1",
                                          "2",
                                          "3",
                                          "16",
                                          "17",
                                          "64",
                                          "255",
                                          "2048",
                                          "65536",
                                          "0.5",
                                          "1e-9",
                                          "1e-320",
                                          "1e9",
                                          "1e18",
                                          "1e308",
                                          "-1e308",
                                          "2147483647",
                                          "4294967296",
                                          "9223372036854775807",
                                          "-9223372036854775808",
                                          "nan",
                                          "null",
                                          "[]",
                                          "\"\""};
    const bool has_text = target == fuzz_capture || target == fuzz_ini || target == fuzz_events ||
                          target == fuzz_text;
    if (!has_text || seed % 2 || n_bytes < 2)
        return LLVMFuzzerMutate(bytes, n_bytes, max_bytes);
    const char *number = numbers[rand_r(&seed) % BL_COUNT(numbers)];
    size_t start = 1 + rand_r(&seed) % (n_bytes - 1);
    while (start < n_bytes && !(isdigit(bytes[start]) && !isalnum(bytes[start - 1])))
        start++;
    size_t end = start;
    while (end < n_bytes && (isalnum(bytes[end]) || bytes[end] == '.'))
        end++;
    const size_t n_number = strlen(number), n_new = n_bytes - (end - start) + n_number;
    if (start == end || n_new > max_bytes)
        return LLVMFuzzerMutate(bytes, n_bytes, max_bytes);
    memmove(bytes + start + n_number, bytes + end, n_bytes - end);
    for (size_t i = 0; i < n_number; i++)
        bytes[start + i] = (uint8_t)number[i];
    return n_new;
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t n_bytes)
{
    if (!target) {
        const char *name = getenv("FUZZ_TARGET");
        target = name ? fuzz_find(name) : NULL;
        REQUIRE(target);
        fuzz_start();
    }
    target((fuzz_input){bytes, n_bytes});
    return 0;
}
