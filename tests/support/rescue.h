/*
 * There is always a way to the data: `extract` gets the files out of any state of the disks, and
 * the advice that a refusal prints works. Each takes a closed rig. Failures stop the process.
 */
#pragma once

#include "support/model.h"

/* Extracts all, as the command does, and checks each model's copy. */
void rescue_extract(struct rig *rig, struct model *models, const struct bounds *bounds,
                    size_t count);

/* Opens the pool for writing, doing what each refusal says. Returns how many there were. */
unsigned rescue_open_as_advised(struct rig *rig);

/*
 * On a copy of the disks, forces two writers into histories of their own: on two sets of backends,
 * or with `everywhere` on all. Each that the refusal names must then be extracted, and kept, whole.
 */
void rescue_from_split_brain(const struct rig *rig, bool everywhere, struct model *models,
                             const struct bounds *bounds, size_t count);
