// An odd decimation leaves a USRP with its CIC filter of order 4 alone. Its response is sinc^4(f),
// or 1 - (2/3) (pi f)^2 near the centre, and the taps (1, 4, 1) / 6 have the same.
#pragma once

#include <beamloop/types.h>

#include <utility>

namespace beamloop
{

class droop
{
  public:
    // In place, with a delay of one sample.
    void run(bl_cf32 *samples, size_t n_samples)
    {
        auto *x = reinterpret_cast<float *>(samples);
        for (size_t i = 0; i < 2 * n_samples; i++) {
            float *past = held[i % 2];
            const float output = (x[i] + 4 * past[0] + past[1]) / 6;
            past[1] = std::exchange(past[0], x[i]);
            x[i] = output;
        }
    }

  private:
    float held[2][2] = {}; // for I and for Q
};

} // namespace beamloop
