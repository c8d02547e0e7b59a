#include "cli/explain_print.h"

#include <stdio.h>

#define PICTURE_WIDTH 40

static void print_layout(const json_t *code)
{
    double cells = json_get_number(code, "cells");
    const json_t *shard;
    size_t i;

    printf("Each shard has %.0f cell%s: # is original data, and . is parity.\n", cells,
           cells == 1 ? "" : "s");
    json_array_foreach(json_object_get(code, "layout"), i, shard) {
        double original = json_get_number(shard, "original_cells");
        printf("  backend %2.0f  ", json_get_number(shard, "backend"));
        for (int at = 0; at < PICTURE_WIDTH; at++)
            putchar(at + 0.5 < original / cells * PICTURE_WIDTH ? '#' : '.');
        printf("  %3.0f%%", 100 * original / cells);
        if (json_is_integer(json_object_get(shard, "group")))
            printf("  group %.0f", json_get_number(shard, "group"));
        putchar('\n');
    }
    if (json_get_flag(code, "rotates"))
        puts("The backends take turns at these roles, in proportion to their weights.");
}

static void print_repairs(const json_t *code)
{
    const json_t *repair;
    size_t i;

    puts("\nA repair, in shards, on average. Helpers need `shell`.\n"
         "  lost   received (least..most)   read from disks   without helpers   Reed-Solomon");
    json_array_foreach(json_object_get(code, "repair"), i, repair) {
        printf("  %4.0f   %8.2f (%5.2f..%5.2f)   %15.2f   %15.2f   %12.2f%s\n",
               json_get_number(repair, "lost"), json_get_number(repair, "transferred"),
               json_get_number(repair, "transferred_least"),
               json_get_number(repair, "transferred_most"), json_get_number(repair, "read"),
               json_get_number(repair, "without_shell"), json_get_number(repair, "reed_solomon"),
               json_get_flag(repair, "exact") ? "" : "  (sampled)");
        if (json_get_number(repair, "with_exchange"))
            printf("         %8.2f with separate newcomers that also exchange cells, as the paper "
                   "counts\n",
                   json_get_number(repair, "with_exchange"));
    }
}

void explain_print(const json_t *code, bool uptimes_given)
{
    double availability = json_get_number(code, "availability");
    const json_t *odds;
    size_t i;

    printf("%s takes %.0f backends, and stores %.3g bytes for each byte.\n\n",
           json_get_text(code, "code"), json_get_number(code, "backends"),
           json_get_number(code, "overhead"));
    print_layout(code);
    if (json_get_number(code, "tolerance"))
        printf("\nIt survives the loss of any %.0f of them.\n", json_get_number(code, "tolerance"));
    else
        puts("\nThe loss of one of them can destroy it.");
    json_array_foreach(json_object_get(code, "survival"), i, odds)
        printf("  Of the ways to lose %.0f, it survives %s%.1f%%.\n", json_get_number(odds, "lost"),
               json_get_flag(odds, "exact") ? "" : "about ",
               100 * json_get_number(odds, "fraction"));
    if (*json_get_text(code, "caveat"))
        printf("Beware: it %s.\n", json_get_text(code, "caveat"));
    print_repairs(code);
    printf("\nWith %s, all data can be read %s%.10g%% of the time",
           uptimes_given ? "those uptimes" : "each backend up 99% of the time",
           json_get_flag(code, "availability_exact") ? "" : "about ", 100 * availability);
    printf(availability < 1 ? " (all but %.3g hours a year).\n" : ".\n", (1 - availability) * 8766);
}
