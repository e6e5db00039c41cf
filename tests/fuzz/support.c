#include "fuzz.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

static char scratch[PATH_MAX];

fuzz_target *fuzz_find(const char *text)
{
    static const struct {
        const char *name;
        fuzz_target *run;
    } targets[] = {
        {"air", fuzz_air},           {"ampdu", fuzz_ampdu},     {"base", fuzz_base},
        {"capture", fuzz_capture},   {"events", fuzz_events},   {"ini", fuzz_ini},
        {"link", fuzz_link},         {"mc_cdma", fuzz_mc_cdma}, {"mc_ds_cdma", fuzz_mc_ds_cdma},
        {"messages", fuzz_messages}, {"ofdm", fuzz_ofdm},       {"socket", fuzz_socket},
        {"pmt", fuzz_pmt},           {"mat", fuzz_mat},         {"text", fuzz_text},
        {"tags", fuzz_tags},         {"wifi", fuzz_wifi}};
    const size_t n = strcspn(text, "-");
    for (int i = 0; i < BL_COUNT(targets); i++)
        if (strlen(targets[i].name) == n && !strncmp(text, targets[i].name, n))
            return targets[i].run;
    return NULL;
}

static void remove_scratch(void)
{
    glob_t files;
    if (glob("input*", 0, NULL, &files) == 0)
        for (size_t i = 0; i < files.gl_pathc; i++)
            unlink(files.gl_pathv[i]);
    globfree(&files);
    rmdir(scratch);
}

void fuzz_start(void)
{
    const char *folder = getenv("TMPDIR");
    snprintf(scratch, sizeof scratch, "%s/beamloop-fuzz-XXXXXX", folder ? folder : P_tmpdir);
    REQUIRE(mkdtemp(scratch) && chdir(scratch) == 0 && getcwd(scratch, sizeof scratch));
    setenv("TMPDIR", scratch, 1); /* archives are unpacked there */
    atexit(remove_scratch);
}

void fuzz_take(fuzz_input *input, void *bytes, size_t n_bytes)
{
    const size_t n = BL_MIN(n_bytes, input->n_bytes);
    memset(bytes, 0, n_bytes);
    memcpy(bytes, input->bytes, n);
    input->bytes += n;
    input->n_bytes -= n;
}

int fuzz_choose(fuzz_input *input, int count)
{
    uint8_t byte;
    fuzz_take(input, &byte, 1);
    return (uint8_t)(byte - '0') % count;
}

fuzz_samples fuzz_take_samples(fuzz_input input)
{
    const bool is_float = fuzz_choose(&input, 2);
    fuzz_samples s = {.n_samples = input.n_bytes / (is_float ? sizeof(bl_cf32) : 2)};
    s.values = calloc(2 * (s.n_samples + FUZZ_MAX_ANTENNAS), sizeof *s.values);
    REQUIRE(s.values);
    if (is_float)
        fuzz_take(&input, s.values, s.n_samples * sizeof(bl_cf32));
    for (size_t i = 0; !is_float && i < 2 * s.n_samples; i++)
        s.values[i] = (float)(int8_t)input.bytes[i] / 128;
    for (int a = 0; a < FUZZ_MAX_ANTENNAS; a++)
        s.antennas[a] = (const bl_cf32 *)s.values + a;
    return s;
}

void fuzz_write(const char *name, fuzz_input contents)
{
    unlink(name); /* some file systems wait for the disk when a file is overwritten */
    FILE *file = fopen(name, "wbe");
    REQUIRE(file && fwrite(contents.bytes, 1, contents.n_bytes, file) == contents.n_bytes);
    REQUIRE(fclose(file) == 0);
}

void fuzz_fail(const char *promise, const char *file, int line)
{
    fprintf(stderr, "%s:%d: it is not true that %s\n", file, line, promise);
    abort();
}
