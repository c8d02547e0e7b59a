/* How a signal ends a mount. It goes on serving until the kernel has no more need of it. */
#pragma once

#include <stdbool.h>

struct mount;

/* Catches those of SIGHUP, SIGINT and SIGTERM that are not ignored, and ignores SIGPIPE. */
int ending_catch_signals(void);
void ending_release_signals(void);
bool ending_is_asked(void);

/*
 * Has the kernel send what was written through mappings, and then ends the session. Requests must
 * be served meanwhile. A second signal cuts the wait short.
 */
void ending_carry_out(struct mount *mount);
