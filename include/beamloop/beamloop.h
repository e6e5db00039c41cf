/* libbeamloop: a multi-antenna multicarrier modem. */
#ifndef BEAMLOOP_H
#define BEAMLOOP_H

#include <beamloop/array.h>
#include <beamloop/channel.h>
#include <beamloop/combiner.h>
#include <beamloop/diagnosis.h>
#include <beamloop/doa.h>
#include <beamloop/error.h>
#include <beamloop/fft.h>
#include <beamloop/link.h>
#include <beamloop/multiuser.h>
#include <beamloop/options.h>
#include <beamloop/profile.h>
#include <beamloop/radio.h>
#include <beamloop/rx.h>
#include <beamloop/tx.h>

#endif
