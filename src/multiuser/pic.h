/*
 * Parallel interference cancellation (PIC) for a block of MC DS-CDMA chips Y. It holds each user's
 * delay, CFO, signatures V and symbols s, and the residual without them:
 *
 *   residual    E = Y - sum over users, substreams and symbols i of s[i] V, in window i
 *   decision    s[i] = decide(s[i] + V^H E_i / |V|^2)
 *   refit       V += the part of mean(conj(s[i]) E_i) that paths of the user's code explain
 *
 * A pass decides every user against all the others. Each change enters the residual at once.
 *
 * Only the wanted user has known symbols. pic_search.c finds the others from their codes alone,
 * wherever their frames began. Their decisions assume only a constant magnitude.
 *
 * Sources: the signal is rebuilt as in B. Smida, S. Affes, K. Jamaoui and P. Mermelstein, "A
 * Multicarrier-CDMA Receiver with Full Interference Suppression and Carrier Frequency Offset
 * Recovery", 2005. PIC before a trained filter is from B. Hu, "Multicarrier DS-CDMA Communication
 * Systems Using Smart Antennas", 2006, here with channel estimates in place of its filter weights.
 */
#ifndef BEAMLOOP_MULTIUSER_PIC_H
#define BEAMLOOP_MULTIUSER_PIC_H

#include "dsp/periodogram.h"
#include "kernels/fft.h"
#include "kernels/kernels.h"
#include "multiuser/block.h"
#include "multiuser/spreading.h"

/* Symbols of chips on either side of a block: a user's delay is up to one, its window up to two. */
enum { BL_PIC_MARGIN = 3 };

typedef struct {
    bool present;
    int delay;           /* in chips, from a block's symbol to the start of this user's window */
    double cfo;          /* in symbol rates, as far as it shows within a symbol */
    bool has_cfo;        /* from the block before */
    int n_continued;     /* blocks since it was found; after one, its place is taken as right */
    int bits_per_symbol; /* 0 unless the phase is known too */
    float code[BL_MAX_CHIPS];
    bl_cf32 *signatures; /* a window for each substream */
    bl_cf32 *symbols;    /* [substream][stride], from symbol -BL_PIC_MARGIN on */
} bl_pic_user;

typedef struct {
    const bl_kernels *kernels;
    const bl_spreading *spreading;
    int n_antennas, n_branches, n_users;
    int n_taps, n_window; /* a window holds a symbol through n_taps paths a chip apart */
    int stride;
    bl_pic_user *users;

    float negligible; /* the energy of a change that is not worth a rebuild */
    /* Users' CFOs are sought this far from the centre, in symbol rates. A range of 0 seeks none. */
    double cfo_centre, cfo_range;

    int n_symbols;
    const bl_cf32 *chips; /* at the first symbol's first finger */
    bl_cf32 *residual;    /* likewise */

    int n_fft;
    bl_fft *forward, *inverse;
    bl_cf32 *templates, *spectra, *time, *product, *outputs, *snapshots, *changes, *ls_error, *step,
        *taps, *weights;
    bl_periodogram periodogram;
    float *profile;
} bl_pic;

void bl_pic_init(bl_pic *pic, bl_arena *arena, const bl_spreading *spreading, int n_antennas,
                 int n_users, int max_symbols);

/* Drops all that earlier blocks have shown. */
void bl_pic_forget(bl_pic *pic);

/* Starts a block with no users. It remembers only their CFOs. */
void bl_pic_start(bl_pic *pic, const bl_cf32 *chips, int n_symbols);

/* Or the block that follows the last, with its users. gain is its level over that one's. */
void bl_pic_continue(bl_pic *pic, const bl_cf32 *chips, float gain);

/* Adds a user at that delay, with no signature and no symbols yet. */
void bl_pic_add_user(bl_pic *pic, int user_index, int delay);

/*
 * Adds the users other than `wanted` whom the residual shows around the symbol `near`. With
 * `again`, it also moves those that were misplaced. Returns how many it added or moved. Only
 * a `wide` search looks for users whose CFO hides them.
 */
int bl_pic_search(bl_pic *pic, int near, int wanted, bool again, bool wide);

/* The spectra that the search correlates with, for each subcarrier. */
void bl_pic_make_templates(bl_pic *pic, const bl_pic_user *user, bl_cf32 *templates);

/* Adds a sequence of chips to a window, through taps that are laid out [tap][branch]. */
void bl_pic_spread(bl_pic *pic, const bl_cf32 *sequence, const bl_cf32 *taps, bl_cf32 *window);

/* Where a user's window for a symbol starts, in the chips or the residual. */
static inline int bl_pic_window_start(const bl_pic *c, const bl_pic_user *user, int symbol)
{
    return (symbol * c->spreading->n_chips + user->delay) * c->n_branches;
}

static inline bl_cf32 *bl_pic_symbols(const bl_pic *c, const bl_pic_user *user, int stream)
{
    return user->symbols + stream * c->stride + BL_PIC_MARGIN;
}

/* Changes the block's symbols, from a run for each substream, and the residual with them. */
void bl_pic_set_symbols(bl_pic *pic, bl_pic_user *user, const bl_cf32 *values, int stride);

/* Decides a user's symbols from `first` up to `end` anew, on the residual with itself put back. */
void bl_pic_decide(bl_pic *pic, bl_pic_user *user, int first, int end);

/* Moves its channel estimate and CFO towards what the residual still holds of it. */
void bl_pic_refit(bl_pic *pic, bl_pic_user *user);

/* Puts it back into the residual. Its signatures stay. */
void bl_pic_restore(bl_pic *pic, bl_pic_user *user);

#endif
