/*
 * The write path: bytes are admitted (admit.h), gathered in memory (unsealed.h), put in order
 * (arrange.h, moves.h), compressed and encrypted (pack.h, encrypt.h), coded into shards (sealer.h,
 * seal.h) and committed (commit.h, loose.h). The shards of dead segments are deleted (reclaim.h).
 */
#pragma once

#include "store/write/admit.h"
#include "store/write/commit.h"
#include "store/write/loose.h"
#include "store/write/moves.h"
#include "store/write/pack.h"
#include "store/write/reclaim.h"
#include "store/write/seal.h"
