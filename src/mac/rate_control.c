#include "mac/rate_control.h"

const double bl_ldpc_needed_db[BL_N_MCS] = {
    [BL_MCS_BPSK_1_2] = -0.9,  [BL_MCS_QPSK_1_2] = 2.1,   [BL_MCS_QPSK_3_4] = 5.0,
    [BL_MCS_16QAM_1_2] = 7.7,  [BL_MCS_16QAM_3_4] = 11.2, [BL_MCS_64QAM_2_3] = 15.3,
    [BL_MCS_64QAM_3_4] = 16.8, [BL_MCS_64QAM_5_6] = 18.5, [BL_MCS_256QAM_3_4] = 22.0,
    [BL_MCS_256QAM_5_6] = 24.0};
