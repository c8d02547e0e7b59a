#include <errno.h>
#include <math.h>
#include <string.h>

#include "cli/command.h"
#include "cli/explain_print.h"
#include "cli/terminal.h"
#include "code/costs.h"
#include "code/tolerance.h"
#include "config/lines.h"
#include "config/values.h"

#define DEFAULT_UPTIME 0.99
#define MOST_REPAIRS_SHOWN 6

struct subject {
    struct code *code;
    unsigned order[CODE_MAX_SHARDS];
    double weights[CODE_MAX_SHARDS], uptimes[CODE_MAX_SHARDS]; /* By backend. */
};

static const char *parse_uptime(const char *text, double *uptime)
{
    const char *rest;
    bool number = parse_decimal(text, uptime, &rest);

    if (number && strcmp(rest, "%") == 0) {
        *uptime /= 100;
        rest++;
    }
    return !number || *rest || *uptime > 1
               ? "a fraction from 0 to 1, such as 0.99, or a percentage, such as 99%"
               : NULL;
}

/* One value stands for all. */
static int parse_list(const char *option, const char *list,
                      const char *(*parse)(const char *, double *), unsigned count, double *values,
                      struct why *why)
{
    unsigned given = 0;

    for (bool more = true; more; list += strcspn(list, ",") + 1, given++) {
        char *item = trimmed(list, strcspn(list, ","));
        const char *expected = parse(item, &values[MIN(given, count - 1)]);
        if (expected)
            why_set(why, "%s cannot have '%s'; each must be %s", option, item, expected);
        free(item);
        if (expected)
            return -EINVAL;
        more = strchr(list, ',');
    }
    for (unsigned i = 1; given == 1 && i < count; i++)
        values[i] = values[0];
    return given == 1 || given == count
               ? 0
               : FAIL(why, -EINVAL, "%s has %u values for %u backends; give one for each", option,
                      given, count);
}

static int prepare(const struct arguments *arguments, struct subject *subject, struct why *why)
{
    struct code_recipe recipe;
    struct code_spec spec;
    int error = spec_parse(arguments->operands.items[0], &spec, why);

    for (size_t i = 0; i < CODE_MAX_SHARDS; i++) {
        subject->weights[i] = 1;
        subject->uptimes[i] = DEFAULT_UPTIME;
    }
    if (!error && arguments->weights)
        error = parse_list("--weights", arguments->weights, parse_weight, spec.nodes,
                           subject->weights, why);
    if (!error && arguments->availability)
        error = parse_list("--availability", arguments->availability, parse_uptime, spec.nodes,
                           subject->uptimes, why);
    if (error)
        return error;
    code_arrange(&spec, subject->weights, &recipe, subject->order);
    if (code_design(&recipe, &subject->code))
        return FAIL(why, -EDOM, "no coefficients give %s its tolerance; choose another size",
                    spec_format(&spec).text);
    return 0;
}

/* In the order of the backends, as their weights were given. */
static void describe_layout(const struct subject *subject, json_t *object)
{
    const struct code *code = subject->code;
    json_t *shares = json_array(), *layout = json_array();

    for (unsigned backend = 0; backend < code->recipe.spec.nodes; backend++)
        for (unsigned shard = 0; shard < code->shards; shard++) {
            int group = spec_group_of(&code->recipe.spec, shard);
            if (subject->order[spec_node_of(&code->recipe.spec, shard)] != backend)
                continue;
            json_add(shares, json_real((double)code->recipe.plain[shard] / code->cells));
            json_add(layout, json_pack("{sisisiso}", "backend", backend + 1, "shard", shard,
                                       "original_cells", code->recipe.plain[shard], "group",
                                       group < 0 ? json_null() : json_integer(group)));
        }
    json_put(object, "shares", shares);
    json_put(object, "layout", layout);
    json_put(object, "rotates", json_boolean(spec_rotates(&code->recipe.spec)));
}

static json_t *describe_repairs(struct code *code)
{
    json_t *repairs = json_array();

    for (unsigned lost = 1; lost <= MIN(MAX(code->tolerance, 1), MOST_REPAIRS_SHOWN); lost++) {
        struct repair_cost cost = code_repair_cost(code, lost);
        json_add(repairs,
                 json_pack("{sisfsfsfsfsfsfsosb}", "lost", lost, "transferred", cost.mean,
                           "transferred_least", cost.least, "transferred_most", cost.most, "read",
                           cost.read, "without_shell", cost.without_helpers, "reed_solomon",
                           cost.reed_solomon, "with_exchange",
                           cost.with_exchange ? json_real(cost.with_exchange) : json_null(),
                           "exact", cost.exact));
    }
    return repairs;
}

static void describe_odds(const struct subject *subject, json_t *object)
{
    const struct code *code = subject->code;
    json_t *survival = json_array(), *uptimes = json_array();
    double by_node[CODE_MAX_SHARDS], fraction = 1;
    bool exact = true;

    for (unsigned lost = code->tolerance + 1; lost <= code->recipe.spec.nodes && fraction > 0;
         lost++) {
        bool counted = true;
        fraction = code_survival(code, lost, NULL, &counted);
        json_add(survival,
                 json_pack("{sisfsb}", "lost", lost, "fraction", fraction, "exact", counted));
    }
    for (unsigned node = 0; node < code->recipe.spec.nodes; node++) {
        by_node[node] = subject->uptimes[subject->order[node]];
        json_add(uptimes, json_real(subject->uptimes[node]));
    }
    json_put(object, "survival", survival);
    json_put(object, "uptimes", uptimes);
    json_put(object, "availability", json_real(fmin(code_availability(code, by_node, &exact), 1)));
    json_put(object, "availability_exact", json_boolean(exact));
}

static json_t *describe(const struct subject *subject)
{
    struct code *code = subject->code;
    json_t *object = json_object();

    json_put_text(object, "code", spec_format(&code->recipe.spec).text);
    json_put_count(object, "shards", code->shards);
    json_put_count(object, "backends", code->recipe.spec.nodes);
    json_put_count(object, "cells", code->cells);
    json_put(object, "overhead", json_real(code_overhead(code)));
    json_put_count(object, "tolerance", code->tolerance);
    json_put_text(object, "caveat", spec_caveat(&code->recipe.spec));
    describe_layout(subject, object);
    json_put(object, "repair", describe_repairs(code));
    describe_odds(subject, object);
    return object;
}

static int run(const struct arguments *arguments)
{
    struct subject subject;
    struct why why;

    if (prepare(arguments, &subject, &why))
        return complain(&why, EXIT_FAILED);
    json_t *description = describe(&subject);
    if (arguments->json)
        json_print(description);
    else
        explain_print(description, arguments->availability);
    json_decref(description);
    code_free(subject.code);
    return EXIT_DONE;
}

const struct command explain_command = {
    .name = "explain",
    .usage = "SPEC [--weights W,...] [--availability P,...] [--json]",
    .summary = "Show a code's layout, overhead, tolerance and repair costs.",
    .help = "SPEC is one of:\n"
            "  galloper:K,L,G  pyramid:K,L,G  rs:K,M  carousel:K,M  z:K,M  z-xor:K,M\n"
            "  clay:K,M  msr:K,M[,D]  beehive:K,M,D,T  mds-beehive:K,M,D,T\n"
            "  super-a:K  super-b:K  super-c:K\n"
            "K is the shards' worth of data, M or G the global parities, L the local groups,\n"
            "and D the helpers for T losses.\n\n"
            "  --weights W,...        each backend's read speed\n"
            "  --availability P,...   the fraction of the time each is up; 0.99 by default\n"
            "  --json                 for scripts\n\n"
            "Example:\n"
            "  galloper explain galloper:4,2,1 --weights 5,2,2,5,2,2,2\n",
    .least_operands = 1,
    .most_operands = 1,
    .options = {OPTION("weights", 0, VALUE, weights),
                OPTION("availability", 0, VALUE, availability), JSON_OPTION},
    .run = run,
};
