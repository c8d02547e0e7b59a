/* What repairs cost, measured by running the planner. Amounts are in shards. */
#pragma once

#include "code/code.h"

struct repair_cost {
    unsigned patterns; /* That were tried and can be repaired. The rest is 0 if there are none. */
    bool exact;        /* Every pattern was tried. */
    double least, mean, most; /* Received by the repairer, with a helper on every server. */
    double read;              /* From the disks, on average. */
    double without_helpers;   /* Read and received, on average, from plain directories. */
    double with_exchange;     /* Where separate newcomers also trade among themselves; or 0. */
    double reed_solomon;      /* Plain decoding. */
};

/* For the loss of `lost` nodes. */
struct repair_cost code_repair_cost(struct code *code, unsigned lost);
