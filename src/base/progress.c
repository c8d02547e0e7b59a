#include "base/progress.h"

bool progress_is_unwanted(struct progress progress)
{
    return progress.unwanted && *progress.unwanted;
}

void progress_show(struct progress progress, const char *stage, uint64_t done, uint64_t total)
{
    if (progress.show)
        progress.show(progress.context, stage, done, total);
}
