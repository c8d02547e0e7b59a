/*
 * The write path: bytes are admitted (admit.h), gathered in memory (unsealed.h), coded into shards
 * (seal.h) and committed (commit.h). The shards of dead segments are deleted (reclaim.h).
 */
#pragma once

#include "store/write/admit.h"
#include "store/write/commit.h"
#include "store/write/reclaim.h"
#include "store/write/seal.h"
