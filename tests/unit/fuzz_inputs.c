/* Replays the kept fuzz inputs. Each file's name starts with its target's. */
#include "support/testing.h"

#include "fuzz/fuzz.h"

#include <glob.h>
#include <stdio.h>

#ifndef FUZZ_INPUTS
#define FUZZ_INPUTS "tests/fuzz/inputs"
#endif

TEST(kept_inputs_break_no_promise)
{
    static uint8_t bytes[1 << 16];
    glob_t files;
    fuzz_start();
    assert_int_equal(glob(FUZZ_INPUTS "/*", 0, NULL, &files), 0);
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const char *name = strrchr(files.gl_pathv[i], '/') + 1;
        fuzz_target *target = fuzz_find(name);
        FILE *file = fopen(files.gl_pathv[i], "rbe");
        REQUIRE(target && file);
        const size_t n_bytes = fread(bytes, 1, sizeof bytes, file);
        assert_true(feof(file));
        fclose(file);
        fprintf(stderr, "%s\n", name);
        target((fuzz_input){bytes, n_bytes});
    }
    globfree(&files);
}

RUN_TESTS(CASE(kept_inputs_break_no_promise))
