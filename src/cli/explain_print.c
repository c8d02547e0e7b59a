#include "cli/explain_print.h"

#include <stdio.h>

#include "cli/wrap.h"

#define WIDEST_PICTURE 40
#define BESIDE_PICTURE 30
#define FULL_TABLE 64

static void print_layout(const json_t *code)
{
    double cells = json_get_number(code, "cells");
    size_t width = wrap_width() ? MIN(left_after(wrap_width(), BESIDE_PICTURE), WIDEST_PICTURE)
                                : WIDEST_PICTURE;
    const json_t *shard;
    size_t i;

    say_wrapped("", "Each shard has %.0f cell%s: # is original data, and . is parity.", cells,
                cells == 1 ? "" : "s");
    json_array_foreach(json_object_get(code, "layout"), i, shard) {
        double original = json_get_number(shard, "original_cells");
        printf("  backend %2.0f  ", json_get_number(shard, "backend"));
        for (size_t at = 0; at < width; at++)
            putchar((double)at + 0.5 < original / cells * (double)width ? '#' : '.');
        printf("  %3.0f%%", 100 * original / cells);
        if (json_is_integer(json_object_get(shard, "group")))
            printf("  group %.0f", json_get_number(shard, "group"));
        putchar('\n');
    }
    if (json_get_flag(code, "rotates"))
        say_wrapped("", "The backends take turns at these roles, in proportion to their weights.");
}

static void print_repair(const json_t *repair, bool as_row)
{
    double lost = json_get_number(repair, "lost"), mean = json_get_number(repair, "transferred"),
           least = json_get_number(repair, "transferred_least"),
           most = json_get_number(repair, "transferred_most"),
           read = json_get_number(repair, "read"), alone = json_get_number(repair, "without_shell"),
           plain = json_get_number(repair, "reed_solomon");

    if (as_row)
        printf("  %4.0f  %8.2f (%5.2f..%5.2f)  %6.2f  %8.2f  %12.2f\n", lost, mean, least, most,
               read, alone, plain);
    else
        say_wrapped("  ",
                    "%.0f lost: %.2f received (%.2f..%.2f), %.2f read, %.2f without helpers, %.2f "
                    "for Reed-Solomon.",
                    lost, mean, least, most, read, alone, plain);
    if (!json_get_flag(repair, "exact"))
        say_wrapped("        ", "(sampled)");
    if (json_get_number(repair, "with_exchange"))
        say_wrapped("        ",
                    "%.2f with separate newcomers that also exchange cells, as the paper counts",
                    json_get_number(repair, "with_exchange"));
}

static void print_repairs(const json_t *code)
{
    bool as_table = !wrap_width() || wrap_width() >= FULL_TABLE;
    const json_t *repair;
    size_t i;

    putchar('\n');
    say_wrapped("", "A repair, in shards, on average. Helpers need `shell`.");
    if (as_table)
        puts("                                    from   without\n"
             "  lost  received (least..most)     disks   helpers  Reed-Solomon");
    json_array_foreach(json_object_get(code, "repair"), i, repair)
        print_repair(repair, as_table);
}

static void print_availability(const json_t *code, bool uptimes_given)
{
    double availability = json_get_number(code, "availability");

    putchar('\n');
    say_wrapped("", "With %s, all data can be read",
                uptimes_given ? "those uptimes" : "each backend up 99% of the time");
    char *outage = availability < 1
                       ? xasprintf(" (all but %.3g hours a year)", (1 - availability) * 8766)
                       : xstrdup("");
    say_wrapped("", "%s%.10g%% of the time%s.",
                json_get_flag(code, "availability_exact") ? "" : "about ", 100 * availability,
                outage);
    free(outage);
}

void explain_print(const json_t *code, bool uptimes_given)
{
    const json_t *odds;
    size_t i;

    say_wrapped("", "%s takes %.0f backends, and stores %.3g bytes for each byte.",
                json_get_text(code, "code"), json_get_number(code, "backends"),
                json_get_number(code, "overhead"));
    putchar('\n');
    print_layout(code);
    putchar('\n');
    if (json_get_number(code, "tolerance"))
        say_wrapped("", "It survives the loss of any %.0f of them.",
                    json_get_number(code, "tolerance"));
    else
        say_wrapped("", "The loss of one of them can destroy it.");
    json_array_foreach(json_object_get(code, "survival"), i, odds)
        say_wrapped("  ", "Of the ways to lose %.0f, it survives %s%.1f%%.",
                    json_get_number(odds, "lost"), json_get_flag(odds, "exact") ? "" : "about ",
                    100 * json_get_number(odds, "fraction"));
    if (*json_get_text(code, "caveat"))
        say_wrapped("", "Beware: it %s.", json_get_text(code, "caveat"));
    print_repairs(code);
    print_availability(code, uptimes_given);
}
