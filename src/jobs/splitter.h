/*
 * Cuts a file into splits. A line belongs to the run of plain bytes that it starts in. Lines that
 * start anywhere else, or go on too far past their run, make splits that only the mount can print.
 */
#pragma once

#include "base/json.h"
#include "base/log.h"

/* Adds an object for each split to the array. After an error they are not the whole file. */
int split_file(const char *path, json_t *splits, struct why *why);
