/* Finds the SigMF collections that hold the hash of a recording's metadata. */
#ifndef BEAMLOOP_RADIO_FILE_COLLECTIONS_H
#define BEAMLOOP_RADIO_FILE_COLLECTIONS_H

#include <beamloop/types.h>

/* Fails if there is one in the metadata's folder or in a folder above. */
bool bl_collections_allow_change(const char *meta_path, bl_error *error);

#endif
