/* The virtual air's scenario: nodes, and the links between them. docs/virtual-air.md has the keys.
 */
#ifndef BEAMLOOP_AIR_SCENARIO_H
#define BEAMLOOP_AIR_SCENARIO_H

#include "channel/interferer.h"
#include "core/settings.h"

enum {
    BL_MAX_NODES = 256,
    BL_MAX_LINKS = 4096,
    BL_NODE_NAME_BYTES = 32,
    BL_MAX_CHANNEL_DELAY = 32
};

/* Every node's radio has these levels, which are about a B210's. */
#define BL_AIR_TX_DBM_AT_0_DB (-70.0) /* of a full-scale signal, at no gain */
#define BL_AIR_RX_DBM_AT_0_DB (-10.0) /* that reaches full scale, at no gain */
#define BL_AIR_MAX_TX_GAIN_DB 89.75
#define BL_AIR_MAX_RX_GAIN_DB 76.0

/* New fields of nodes and links go last; released_layout.c says why. */

/* One direction of a node's radio. */
typedef struct {
    int n_antennas;
    double gain_db; /* unless the node's program sets one */
    bl_numbers phases_deg, delays_samples;
    double dc_dbfs, iq_gain_db, iq_phase_deg, clip_dbfs;
} bl_air_chain;

typedef struct {
    char name[BL_NODE_NAME_BYTES];
    uint64_t seed;
    bl_air_chain rx, tx;
    double spacing_wavelengths;
    double distance_m, speed_mps;
    double ppm, drift_ppm_per_s, linewidth_hz;
    double delay_samples; /* from its transmitter's time to its receiver's */
    double noise_dbm;     /* over the scenario's rate */
    double outage_at_s, outage_s;
    bool wait;
    char command[200]; /* only its start: see the scenario's commands */

    bool is_interferer;
    bl_interferer_kind kind;
    double band_share, sweep_samples, start_s, stop_s, freq_hz;

    int n_subarrays;
    double phase_noise_deg; /* of each receiving channel */
    int adc_bits;           /* 0 for no rounding */
} bl_air_node;

typedef struct {
    int from, to;
    uint64_t seed;
    double snr_db, loss_db;              /* loss_db is always set after loading */
    double distance_m;                   /* NaN: from the nodes' own */
    double direction_deg, departure_deg; /* NaN: random phases */
    double rician_k_db, tau_samples, doppler_hz;
    int fading;
    char cables[200];
    uint16_t wired[BL_MAX_ANTENNAS]; /* for each output, the inputs that its cables reach */
    bl_numbers paths_deg;            /* where the fading paths come from; none: from all around */
    double spread_deg;
    double crosstalk_db; /* between what no cable joins, against a cable; NaN for none */
} bl_air_link;

typedef struct {
    bl_arena arena;
    char title[1024];
    uint64_t seed;
    double rate_hz, freq_hz, duration_s;
    bool paced;
    bl_text_list profile; /* "key=value", for the nodes' commands */
    bl_air_node *nodes;
    const char *commands[BL_MAX_NODES]; /* each node's, or NULL */
    bl_air_link *links;
    int n_nodes, n_links;
} bl_air_scenario;

/* overrides holds "KEY=VALUE" or "SECTION.KEY=VALUE", and may be NULL. Free it even on failure. */
bool bl_air_scenario_load(bl_air_scenario *scenario, const char *path,
                          const bl_text_list *overrides, bl_error *error);
void bl_air_scenario_free(bl_air_scenario *scenario);

/* Of a node or an air. It leaves room for the number of a node in a group. */
enum { BL_MAX_NAME_LETTERS = BL_NODE_NAME_BYTES - 4 };
bool bl_air_is_name(const char *name);

/* With no geometry. */
bl_clusters_config bl_air_link_clusters(const bl_air_link *link);

/* Its index, or -1. */
int bl_air_find_node(const bl_air_scenario *scenario, const char *name);

#endif
