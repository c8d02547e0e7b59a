/* What each kind of problem is called, and who can mend it. */
#pragma once

#include "upkeep/report.h"

enum remedy {
    REMEDY_AUTOMATIC, /* fsck -y mends it, and loses nothing. */
    REMEDY_BY_UPKEEP, /* So would a mount, in the background. It is no reason to hold up a boot. */
    REMEDY_BY_CHOICE, /* The owner must decide. */
};

struct problem_type {
    const char *code; /* Stable: scripts match it. */
    enum remedy remedy;
    const char *message;
};

extern const struct problem_type problem_types[PROBLEM_KINDS];
