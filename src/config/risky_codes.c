#include "config/risky_codes.h"

#include <errno.h>

int risky_code_check(const struct code_spec *code, bool accepted, struct why *why)
{
    if (code->tolerance > 0 || accepted)
        return 0;
    return FAIL(why, -EPERM, "%s %s; choose another code, or add --accept-risk",
                spec_format(code).text, spec_caveat(code));
}

void risky_code_warn(const struct code_spec *code)
{
    if (spec_caveat(code))
        log_error("warning: %s %s", spec_format(code).text, spec_caveat(code));
}
