/*
 * What the store knows of each segment: its shape, its shards' files, who refers to it, and how
 * safe it is. It calls none of the other parts.
 */
#pragma once

#include "store/records/layout.h"
#include "store/records/liveness.h"
#include "store/records/references.h"
#include "store/records/segment_table.h"
#include "store/records/shard.h"
