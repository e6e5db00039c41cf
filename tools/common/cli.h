/* What the subcommands share: options, messages, signals and exit statuses. */
#ifndef BEAMLOOP_TOOLS_COMMON_CLI_H
#define BEAMLOOP_TOOLS_COMMON_CLI_H

#include "core/arena.h"
#include "core/error.h"
#include "core/files.h"
#include "core/settings.h"
#include "core/text.h"

#include <beamloop/beamloop.h>

enum { EXIT_DONE = 0, EXIT_NO_RESULT = 1, EXIT_ERROR = 2 };
#define CLI_NO_SEED UINT64_MAX

/* Every option of every command. Zero means "not given", except where the table allows zero. */
typedef struct {
    bl_text_list operands;
    const char *address;
    bl_radio_config radio;
    const char *gain, *record;
    double duration_s;

    const char *profile;
    bl_text_list settings;
    int user;

    const char *in, *mcs;
    int packet_bytes, n_copies, edge_samples;
    uint64_t n_packets, gap_samples;

    const char *out, *pcap, *npy, *annotate, *udp;
    bool annotate_in_place;
    bl_combiner_kind combiner;
    bl_cfo_tracker cfo_tracker;
    bl_multiuser multiuser;
    double cfo_range_subcarriers;
    int block_samples;
    bool require_complete;

    const char *csv, *svg, *shard;
    bool merge;

    const char *tun;
    bl_text_list calibrations;
    const bl_file_set *run_files; /* no option: those of all nodes, under run */
    bool is_cell;                 /* no option: the command is base or mobile */

    const char *scheme, *steer, *feedback;
    bool common_selection;

    const char *array;
    int doa_method, n_sources, n_constraints;
    int adaptation, diversity; /* -1 if not given */
    double angle_deg, interval_s, calibrate_s;
    bool transmit, send, measure;

    const char *name, *save, *device;
    bool paced;

    const char *monitor;
    /* No options: run and demo give these to each of their nodes. */
    const char *node;
    struct status_server *status_server;
    int status_place;
    bool no_status_line;

    const char *events, *folder;
    int n_threads;
    uint64_t seed;
    bool quiet;
} cli_options;

typedef struct {
    const char *name, *operands, *summary;
    const char *options; /* their names, separated by spaces */
    int min_operands, max_operands;
    /* Returns the exit status, with the error set for EXIT_ERROR. */
    int (*run)(const cli_options *options, bl_error *error);
} cli_command;

extern const cli_command cli_demo, cli_tx, cli_rx, cli_record, cli_loopback, cli_doctor, cli_run,
    cli_air, cli_base, cli_mobile, cli_calibrate, cli_doa, cli_sweep, cli_report;

const cli_command *cli_find_command(const char *name, bl_error *error);

/* The options that choose and set up a radio. */
#define CLI_RADIO_OPTIONS "radio rate channels freq lo-offset clock-source time-source "
#define CLI_RX_OPTIONS CLI_RADIO_OPTIONS "gain antenna shift "
#define CLI_TX_OPTIONS "tx-gain tx-antenna "

/* arguments follow the command's name. */
bool cli_parse(const cli_command *command, char **arguments, cli_options *options, bl_error *error);
void cli_print_help(const cli_command *command, FILE *to);

/* The command's rows of the option table. They last until the next call. */
const bl_setting *cli_options_of(const cli_command *command);

/* From --profile and --set. Adds the profile's file to the command's inputs. */
bool cli_load_profile(const cli_options *options, bl_profile *profile, bl_file_set *files,
                      bl_error *error);

/* Adds the files that --radio and --device stand on, such as a scenario, to the command's inputs.
 */
void cli_add_device_files(const cli_options *options, bl_file_set *files);

/* Whether the radio is a recording or a pipe. */
bool cli_radio_is_file(const cli_options *options);

/* The last --calibration, or NULL. */
const char *cli_calibration(const cli_options *options);

/* Adds --array's file and every --calibration to the command's inputs. */
void cli_add_array_files(const cli_options *options, bl_file_set *files);

/* Where a running air keeps a link to its scenario. path has room for PATH_MAX bytes. */
bool cli_scenario_link(const char *air_name, char *path);

/* From --radio or the operand. Adds the radio's files to the command's. */
bl_radio *cli_open_radio(const cli_options *options, const bl_profile *profile, bool transmit,
                         bl_file_set *files, bl_error *error);

bool cli_open_output(bl_output *output, const char *path, bl_file_set *files, bl_error *error);

/* Ends the radio's input after --duration, if that is given. */
void cli_apply_duration(const cli_options *options, bl_radio *radio);

/* The path with the user's number in place of the first {user}, if it has one. */
const char *cli_user_path(bl_arena *arena, const char *path, int user);

int cli_thread_count(const cli_options *options);

/* A line on standard error. --quiet silences notes, but not warnings. */
void cli_note(const cli_options *options, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void cli_warn(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* From now on a terminal may hold a status line, which each message wipes. */
void cli_clear_before_messages(void);

/* Starts each line, to tell the nodes of a scenario apart. */
void cli_set_speaker(const char *name);

/* Prints a word so that a shell reads it back unchanged. */
void cli_print_quoted(FILE *to, const char *word);

/* After this, the first Ctrl-C or SIGTERM asks the command to stop, and a second one kills it. */
void cli_catch_signals(void);
bool cli_interrupted(void);

/* After this, the process ends within 2 s of Ctrl-C, even if a driver never returns. */
void cli_limit_shutdown(void);

#endif
