/*
 * Separates two users who send at once to eight antennas, in the RENEW project's recording
 * (github.com/renew-wireless/RENEWLab). Its frame is not Beamloop's, so this cuts out the symbols
 * itself and uses only the combiner.
 *
 * usage: two_users two-users-8-antennas.sigmf-meta
 */
#include <beamloop/beamloop.h>

#include <complex.h>
#include <math.h>
#include <stdio.h>

enum { N_ANTENNAS = 8, N_USERS = 2, N_FFT = 64, N_SAMPLES = 4000 };
enum { N_TRAINING = 2 * N_USERS, N_DATA = 40, N_SYMBOLS = N_TRAINING + N_DATA, N_REFITS = 2 };

/* The 802.11a long training symbol, on subcarriers -26 to 26. */
static const char training[] = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++";

static bl_cf32 samples[N_ANTENNAS][N_SAMPLES];
static bl_cf32 snapshots[N_SYMBOLS][N_ANTENNAS][N_FFT];

static bool carries_data(int bin)
{
    const int k = bin < N_FFT / 2 ? N_FFT / 2 - bin : bin - N_FFT / 2;
    return k >= 1 && k <= 26 && k != 7 && k != 21;
}

static bool read_samples(const char *path, bl_error *error)
{
    char address[4096];
    snprintf(address, sizeof address, "file:%s", path);
    const bl_radio_config config = {.address = address, .n_channels = N_ANTENNAS};
    bl_radio *radio = bl_radio_open(&config, error);
    bl_radio_block block = {0};
    bool ok = radio != NULL;
    for (size_t n = 0; ok && n < N_SAMPLES; n += block.n_samples) {
        bl_cf32 *channels[N_ANTENNAS];
        for (int a = 0; a < N_ANTENNAS; a++)
            channels[a] = samples[a] + n;
        ok = bl_radio_read(radio, channels, N_SAMPLES - n, &block, error) && !block.ended;
        if (block.ended)
            snprintf(error->message, sizeof error->message, "the recording is too short");
    }
    bl_radio_close(radio, NULL);
    return ok;
}

static bool transform(bl_error *error)
{
    for (int a = 0; a < N_ANTENNAS; a++) {
        bl_cf32 mean = 0;
        for (int i = 0; i < N_SAMPLES; i++)
            mean += samples[a][i] / N_SAMPLES;
        for (int i = 0; i < N_SAMPLES; i++)
            samples[a][i] -= mean;
        for (int s = 0; s < N_SYMBOLS; s++) {
            const int start =
                s < N_TRAINING ? 105 + 160 * (s / 2) + 64 * (s % 2) : 409 + 80 * (s - N_TRAINING);
            if (!bl_fft_bins(samples[a] + start, N_FFT, snapshots[s][a], error))
                return false;
        }
    }
    return true;
}

static bl_cf32 nearest_qpsk(bl_cf32 z)
{
    return (copysignf(1, crealf(z)) + I * copysignf(1, cimagf(z))) / sqrtf(2);
}

/* Decides one symbol, with its common phase left on the decisions. Returns the squared error. */
static double decide(const bl_cf32 *z, bl_cf32 *decisions, bl_cf32 *phase)
{
    bl_cf32 match = 0;
    for (int bin = 0; bin < N_FFT; bin++)
        if (carries_data(bin))
            match += z[bin] * conjf(nearest_qpsk(z[bin] * conjf(*phase)));
    *phase = match / cabsf(match);
    double error = 0;
    for (int bin = 0; bin < N_FFT; bin++) {
        if (carries_data(bin)) {
            decisions[bin] = nearest_qpsk(z[bin] * conjf(*phase)) * *phase;
            error += pow(cabsf(z[bin] - decisions[bin]), 2);
        }
    }
    return error;
}

static bool separate(bl_combiner *combiner, int user, bl_error *error)
{
    /* This user is silent in the other's training, which shows the combiner what to null. */
    bl_cf32 sent[N_SYMBOLS][N_FFT] = {{0}}, equalised[N_SYMBOLS][N_FFT];
    for (int bin = 0; bin < N_FFT; bin++)
        if (carries_data(bin))
            sent[2 * user][bin] = sent[2 * user + 1][bin] =
                training[bin - N_FFT / 2 + 26] == '+' ? 1 : -1;

    printf("user %d: EVM", user);
    for (int pass = 0; pass <= N_REFITS; pass++) {
        if (!bl_combiner_train(combiner, snapshots[0][0], sent[0], pass ? N_SYMBOLS : N_TRAINING,
                               error))
            return false;
        bl_combiner_apply(combiner, snapshots[0][0], N_SYMBOLS, equalised[0]);
        bl_cf32 phase = 1;
        double squared_error = 0;
        for (int s = N_TRAINING; s < N_SYMBOLS; s++)
            squared_error += decide(equalised[s], sent[s], &phase);
        if (pass == 0 || pass == N_REFITS)
            printf(" %.1f dB %s", 10 * log10(squared_error / (48 * N_DATA)),
                   pass ? "after refitting on decisions\n" : "from the training,");
    }
    return true;
}

int main(int argc, char **argv)
{
    bl_error error = {"usage: two_users two-users-8-antennas.sigmf-meta"};
    bl_combiner *combiner = NULL;
    bool ok =
        argc == 2 && read_samples(argv[1], &error) && transform(&error) &&
        (combiner = bl_combiner_create(BL_COMBINER_MAX_SINR, N_ANTENNAS, N_FFT, N_SYMBOLS, &error));
    for (int user = 0; ok && user < N_USERS; user++)
        ok = separate(combiner, user, &error);
    if (!ok)
        fprintf(stderr, "%s\n", error.message);
    bl_combiner_destroy(combiner);
    return ok ? 0 : 2;
}
