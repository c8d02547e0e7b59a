/* The control socket's server. Only root and the process's own user are answered. */
#pragma once

#include "cli/service.h"

struct control;

int control_start(struct service *service, struct control **control, struct why *why);

/* Stops answering, and waits for the requests under way. Both take NULL. */
void control_stop(struct control *control);
/* Replies to those who sent "await" or "abandon", with the error if there was one, and frees it. */
void control_finish(struct control *control, const char *error);
