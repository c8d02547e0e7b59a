/* Which bytes of which files cannot be read. These wait. */
#pragma once

#include "pool/pool.h"
#include "upkeep/report.h"

/* Looks at every segment that is known to be past its tolerance, and fills report->lost_files. */
void losses_report(struct pool *pool, struct report *report);

/* Turns those ranges into holes, also in snapshots, and adds the reported files to the list of
 * losses. */
void losses_accept(struct pool *pool, const struct report *report);
