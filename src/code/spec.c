#include "code/spec.h"

#include <assert.h>
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "base/text.h"
#include "code/family.h"

/* For families that tie their cells together, so that the work grows with the square and more. */
#define MOST_COUPLED_CELLS 1280

static const struct family *const families[] = {
    &galloper_family, &pyramid_family, &rs_family,      &carousel_family, &z_family,
    &z_xor_family,    &clay_family,    &msr_family,     &beehive_family,  &mds_beehive_family,
    &super_a_family,  &super_b_family, &super_c_family,
};

static int refuse_family(const char *name, struct why *why)
{
    const char *names[COUNT_OF(families)];

    for (size_t i = 0; i < COUNT_OF(families); i++)
        names[i] = families[i]->name;
    const char *closest = text_closest(name, names, COUNT_OF(names));
    if (closest && *name)
        return FAIL(why, -EINVAL, "there is no code '%s'; did you mean '%s'?", name, closest);
    why_set(why, "there is no code '%s'; use one of", name);
    for (size_t i = 0; i < COUNT_OF(families); i++)
        why_set(why, "%s %s:%s", why->text, names[i], families[i]->usage);
    return -EINVAL;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

static bool parse_parameters(const char *text, struct code_spec *spec)
{
    for (char separator = ':'; *text == separator; separator = ',') {
        text = skip_blanks(text + 1);
        if (!isdigit((unsigned char)*text) || spec->parameter_count == SPEC_MAX_PARAMETERS)
            return false;
        char *end;
        unsigned long value = strtoul(text, &end, 10);
        /* Far past every limit, yet too small to overflow a family's arithmetic. */
        spec->parameters[spec->parameter_count++] = (unsigned)MIN(value, 9999);
        text = skip_blanks(end);
    }
    return *text == '\0' && spec->parameter_count >= spec->family->least_parameters &&
           spec->parameter_count <= spec->family->most_parameters;
}

int spec_parse(const char *text, struct code_spec *spec, struct why *why)
{
    size_t length = strcspn(text, ": \t");
    char name[32];

    *spec = (struct code_spec){0};
    snprintf(name, sizeof(name), "%.*s", (int)MIN(length, sizeof(name)), text);
    for (size_t i = 0; i < COUNT_OF(families); i++)
        if (strcasecmp(name, families[i]->name) == 0)
            spec->family = families[i];
    if (!spec->family)
        return refuse_family(name, why);
    if (!parse_parameters(skip_blanks(text + length), spec))
        return FAIL(why, -EINVAL, "cannot read the code '%s'; write it as %s:%s, in whole numbers",
                    text, spec->family->name, spec->family->usage);

    const char *rule = spec->family->shape(spec);
    if (rule)
        return FAIL(why, -EINVAL, "the code '%s' is not valid: in %s:%s, %s", text,
                    spec->family->name, spec->family->usage, rule);
    if (spec->shards > CODE_MAX_SHARDS)
        return FAIL(why, -EINVAL, "the code '%s' has more than %d shards; use smaller numbers",
                    text, CODE_MAX_SHARDS);
    if (spec->cells * spec->shards > MOST_COUPLED_CELLS)
        return FAIL(why, -EINVAL,
                    "the code '%s' has more than %d cells in all its shards; use smaller numbers",
                    text, MOST_COUPLED_CELLS);
    if (!spec->nodes)
        spec->nodes = spec->shards;
    return 0;
}

struct spec_text spec_format(const struct code_spec *spec)
{
    struct spec_text out;
    int used = snprintf(out.text, sizeof(out.text), "%s", spec->family->name);

    for (unsigned i = 0; i < spec->parameter_count; i++)
        used += snprintf(out.text + used, sizeof(out.text) - (size_t)used, "%c%u", i ? ',' : ':',
                         spec->parameters[i]);
    return out;
}

bool spec_equal(const struct code_spec *a, const struct code_spec *b)
{
    return a->family == b->family &&
           memcmp(a->parameters, b->parameters, sizeof(a->parameters)) == 0;
}

unsigned spec_default_tolerance(unsigned backends)
{
    return backends < 5 ? 1 : 2;
}

/* Two groups halve the cost of a repair, and need an even number of data shards. */
static unsigned default_groups(unsigned width, unsigned tolerance)
{
    return tolerance == 2 && width >= 7 && width % 2 == 1 ? 2 : 0;
}

unsigned spec_default_data(unsigned width, unsigned tolerance)
{
    return width - tolerance - (default_groups(width, tolerance) > 0);
}

struct code_spec spec_default(unsigned backends, unsigned tolerance)
{
    unsigned width = MAX(MIN(backends, DEFAULT_WIDEST), tolerance + 1);
    unsigned data = spec_default_data(width, tolerance), groups = default_groups(width, tolerance);
    struct code_spec spec;
    struct why why;
    char text[48];

    snprintf(text, sizeof(text), "galloper:%u,%u,%u", data, groups, width - data - groups);
    int error = spec_parse(text, &spec, &why);
    assert(!error);
    return spec;
}

unsigned spec_node_of(const struct code_spec *spec, unsigned shard)
{
    unsigned extra = spec->shards - spec->nodes;

    return shard > extra ? shard - extra : 0;
}

shard_set spec_shards_of(const struct code_spec *spec, shard_set nodes)
{
    shard_set shards = 0;

    for (unsigned shard = 0; shard < spec->shards; shard++)
        if (nodes & SHARD(spec_node_of(spec, shard)))
            shards |= SHARD(shard);
    return shards;
}

int spec_group_of(const struct code_spec *spec, unsigned shard)
{
    return spec->family->group_of ? spec->family->group_of(spec, shard) : -1;
}

const char *spec_caveat(const struct code_spec *spec)
{
    return spec->family->caveat;
}

bool spec_rotates(const struct code_spec *spec)
{
    return spec->family->rotates;
}
