/*
 * Space accounting: from one disk's room (room.h, disk_share.h) to the members that can take shards
 * (field.h), the ones that a segment gets (placement.h), and what the pool can take (outlook.h).
 * It only counts and chooses. Waiting for room is the write path's work.
 */
#pragma once

#include "store/space/disk_share.h"
#include "store/space/estimate.h"
#include "store/space/outlook.h"
#include "store/space/placement.h"
