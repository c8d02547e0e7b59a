/* Holds back Ctrl-C, a hang-up or SIGTERM while a command has something to finish or clear away. */
#pragma once

#include <stdbool.h>

/* These nest. A second signal of the same kind ends the process at once. */
void interrupt_defer(void);
/* The outermost ends the process, if one of those signals came meanwhile. */
void interrupt_allow(void);

/* For any thread. */
bool interrupt_is_pending(void);
