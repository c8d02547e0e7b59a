#include "cli/consent.h"

#include <errno.h>

int consent_check(const struct code_spec *code, bool accepted, struct why *why)
{
    if (code->tolerance > 0 || accepted)
        return 0;
    return FAIL(why, -EPERM, "%s %s; choose another code, or add --accept-risk",
                spec_format(code).text, spec_caveat(code));
}

void consent_warn(const struct code_spec *code)
{
    if (spec_caveat(code))
        log_error("warning: %s %s", spec_format(code).text, spec_caveat(code));
}
