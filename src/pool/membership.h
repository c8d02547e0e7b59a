/*
 * Members joining and leaving, one at a time (invariant 9). Wiping, replacing, adding and calling
 * on a spare are all this one procedure. Call while `keeping`. All of it waits.
 */
#pragma once

#include "pool/pool.h"

/* Labels a blank site, or takes up a label of ours there that never joined. Not yet recorded. */
int membership_prepare(struct pool *pool, struct site *site, const char *name,
                       struct member **candidate);

/*
 * Gives the newcomer the whole journal, then commits that it joins and the leaver leaves. Either
 * may be NULL. The leaver's shards are the repairer's to move. `on_purpose` means that the owner
 * asked, so that its directory and its section are to go afterwards.
 */
int membership_change(struct pool *pool, struct member *newcomer, struct member *leaver,
                      bool on_purpose);

/* Labels a blank site as a spare. */
int membership_add_spare(struct pool *pool, struct site *site);

/* The section that holds a backend's replacement until that is complete has this after its name. */
#define REPLACEMENT_SUFFIX "-new"

/* Makes the labelled site, which has no member, what its section asks: spare, member or
 * replacement. */
int membership_admit(struct pool *pool, struct site *site);
