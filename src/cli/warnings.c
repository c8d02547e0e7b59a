#include "cli/warnings.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "base/log.h"
#include "store/spread.h"

static unsigned first_of_domain(const struct backend_settings *backends, unsigned at)
{
    for (unsigned i = 0; backends[at].domain && i < at; i++)
        if (backends[i].domain && strcmp(backends[i].domain, backends[at].domain) == 0)
            return i;
    return at;
}

static void warn_of_crowded_domains(const struct settings *settings)
{
    const struct code_spec *code = &settings->code;
    struct candidate candidates[MAX_BACKENDS];

    for (unsigned i = 0; i < settings->backends.count; i++)
        candidates[i] = (struct candidate){.domain = first_of_domain(settings->backends.items, i),
                                           .usable = !settings->backends.items[i].spare};
    unsigned crowd = spread_domain_limit(candidates, settings->backends.count, code->nodes);
    if (crowd > MAX(code->tolerance, 1))
        log_error("warning: one domain must hold %u of a segment's shards, and %s survives the "
                  "loss of any %u; add backends in other domains",
                  crowd, spec_format(code).text, code->tolerance);
}

void warn_of_settings(const struct settings *settings)
{
    if (settings->code.family)
        warn_of_crowded_domains(settings);
    if (settings->on_event && access(settings->on_event, X_OK))
        log_error("warning: on_event, %s, cannot be run: %s; give a program, with no arguments",
                  settings->on_event, strerror(errno));
}
