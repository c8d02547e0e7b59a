/* The threads that turn closed segments into shards, and try again until that works. */
#pragma once

void *sealer_run(void *store);
