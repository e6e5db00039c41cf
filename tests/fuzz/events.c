/* An events file, as `beamloop report` reads it. */
#include "fuzz.h"

#include "common/cli.h"
#include "report/digest.h"

/* Stands in for the program's signal handling. */
bool cli_interrupted(void)
{
    return false;
}

void fuzz_events(fuzz_input input)
{
    fuzz_write("input.jsonl", input);
    bl_error error = {""};
    json_t *digest = report_digest("input.jsonl", &error);
    REQUIRE(digest ? json_dumpb(digest, NULL, 0, JSON_COMPACT) > 0 : *error.message != '\0');
    json_decref(digest);
}
