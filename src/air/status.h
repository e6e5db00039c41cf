/* How the virtual air answers a request. This header is plain enough for C++. */
#ifndef BEAMLOOP_AIR_STATUS_H
#define BEAMLOOP_AIR_STATUS_H

typedef enum {
    BL_AIR_OK,
    BL_AIR_NOT_YET, /* other nodes are behind: ask again */
    BL_AIR_LATE,
    BL_AIR_ENDED,
    BL_AIR_FAILED,
} bl_air_status;

#endif
