/* The control socket's server. Only root and the process's own user are answered. */
#pragma once

#include "daemon/service.h"

struct control;

int control_start(struct service *service, struct control **control, struct why *why);

/* From now on answers only "closing", and waits for the requests under way. These take NULL. */
void control_stop(struct control *control);
/* Removes the socket, which must come before the pool's lock is released. */
void control_close(struct control *control);
/* Replies to those who sent "await" or "abandon", with the error if there was one, and frees it. */
void control_finish(struct control *control, const char *error);
