/* Root working for a user: the process becomes that user, and so do the programs that it starts. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Call it while there is one thread. Root's rights are kept aside, until they are given up. */
int rights_become(uid_t user);
/* For good. It does nothing in a process that never became another user. */
int rights_give_up(void);

/* Whether this is root, or root's rights are kept aside. */
bool rights_include_root(void);
/*
 * Gives the calling thread alone the rights that were kept aside, if any, and takes them back.
 * It must start no thread in between.
 */
void rights_borrow(void);
void rights_return(void);
