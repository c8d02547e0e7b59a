/* How a signal ends a mount. It goes on serving until the kernel has no more need of it. */
#pragma once

#include <stdbool.h>

struct mount;

/* Catches those of SIGHUP, SIGINT and SIGTERM that are not ignored, and ignores SIGPIPE. */
int signals_catch(void);
void signals_release(void);
bool signals_ask_to_end(void);

/*
 * Has the kernel send what was written through mappings, and then ends the session. Requests must
 * be served meanwhile. A second signal cuts the wait short.
 */
void signals_end_mount(struct mount *mount);
