/* The coupled-layer construction, which the super-node schemes are built on too. */
#pragma once

#include "code/family.h"

/* `coupled` shards, in columns of m, and then `uncoupled` ones. The last m of them are parity. */
struct clay {
    unsigned coupled, uncoupled, m;
};

unsigned clay_cells(struct clay clay);

/* Returns false, and allocates nothing, if these coefficients do not work. */
bool clay_generator(struct clay clay, unsigned variant, struct matrix *generator);

/* Whether rebuilding the coupled shard `lost` takes this cell from every other shard. */
bool clay_needs_cell(struct clay clay, unsigned lost, unsigned cell);
