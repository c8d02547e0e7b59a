/* The code engine: shares, every loss pattern, repair costs and the matrices themselves. */
#include <math.h>

#include "code/plain_shares.h"
#include "code/tolerance.h"
#include "support/codeword.h"

static const char *const geometries[] = {
    "galloper:1,0,1",  "galloper:4,2,1", "galloper:4,0,2", "galloper:6,2,2",
    "galloper:6,3,1",  "galloper:4,1,1", "galloper:4,2,0", "galloper:3,3,1",
    "galloper:12,2,2", "pyramid:4,2,1",  "pyramid:6,2,2",  "rs:4,2",
    "rs:1,3",          "rs:6,5",         "carousel:4,2",   "carousel:5,3",
};

static void random_weights(struct random *random, double *weights)
{
    double spread = (double)random_below(random, 4) * 2.5 + 0.1;

    for (size_t i = 0; i < CODE_MAX_SHARDS; i++)
        weights[i] = exp(spread * (double)random_below(random, 1000) / 1000);
}

static void assert_shares(const double *weights, const unsigned *numerators, unsigned denominator)
{
    unsigned order[CODE_MAX_SHARDS];
    struct code *code = design("galloper:4,2,1", weights, order);

    for (unsigned shard = 0; shard < code->shards; shard++)
        assert_int_equal(code->recipe.plain[shard] * denominator,
                         numerators[order[shard]] * code->cells);
    code_free(code);
}

static void shares_come_out_exactly(void **state)
{
    assert_shares((double[]){1, 1, 1, 1, 1, 1, 1}, (unsigned[]){4, 4, 4, 4, 4, 4, 4}, 7);
    assert_shares((double[]){5, 2, 2, 5, 2, 2, 2}, (unsigned[]){5, 2, 2, 5, 2, 2, 2}, 5);
    assert_shares((double[]){9, 1, 1, 1, 1, 1, 1}, (unsigned[]){2, 1, 1, 1, 1, 1, 1}, 2);
    assert_shares((double[]){5, 1, 1, 3, 3, 3, 4}, (unsigned[]){5, 1, 1, 3, 3, 3, 4}, 5);
}

static void fast_backends_are_put_in_different_groups(void **state)
{
    assert_shares((double[]){25, 25, 10, 10, 10, 10, 10}, (unsigned[]){5, 5, 2, 2, 2, 2, 2}, 5);
}

static void rounding_to_rows_costs_at_most_three_percent(void **state)
{
    static const struct geometry sizes[] = {{4, 2, 1},  {1, 0, 5}, {12, 2, 2},
                                            {10, 0, 4}, {2, 2, 9}, {40, 4, 4}};
    struct random random = {test_seed()};

    for (unsigned trial = 0; trial < 600; trial++) {
        struct geometry geometry = sizes[trial % COUNT_OF(sizes)];
        double speeds[CODE_MAX_SHARDS], share[CODE_MAX_SHARDS];
        unsigned counts[CODE_MAX_SHARDS], total = 0, in_group[CODE_MAX_SHARDS] = {0};
        random_weights(&random, speeds);
        double ideal = shares_ideal(geometry, speeds, share);
        unsigned rows = shares_round(geometry, speeds, counts);
        for (unsigned shard = 0; shard < geometry_shards(geometry); shard++) {
            assert_true(counts[shard] <= rows);
            assert_true(counts[shard] / speeds[shard] / rows <= 1.03 * ideal);
            in_group[geometry_group_of(geometry, shard) + 1] += counts[shard];
            total += counts[shard];
        }
        for (unsigned group = 1; group <= geometry.l; group++)
            assert_true(in_group[group] * geometry.l <= geometry.k * rows);
        assert_int_equal(total, geometry.k * rows);
    }
}

static void extreme_weights_are_not_refused(void **state)
{
    static const double cases[][7] = {{1e15, 1e-9, 1e-9, 1e-9, 1e-9, 1e-9, 1e-9},
                                      {1, 1, 1, 1, 1, 1, 1e-9},
                                      {1e15, 1e15, 1e15, 1e15, 1e15, 1, 1e-9}};

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct code *code = design("galloper:4,2,1", cases[i], NULL);
        assert_every_loss_pattern(code);
        code_free(code);
    }
}

static void every_loss_pattern_decodes_up_to_the_tolerance(void **state)
{
    struct random random = {test_seed()};
    double weights[CODE_MAX_SHARDS];

    for (size_t i = 0; i < COUNT_OF(geometries); i++)
        for (unsigned trial = 0; trial < (strstr(geometries[i], "12") ? 2 : 5); trial++) {
            random_weights(&random, weights);
            struct code *code = design(geometries[i], trial ? weights : NULL, NULL);
            assert_int_equal(code->tolerance, code->recipe.spec.tolerance);
            assert_every_loss_pattern(code);
            code_free(code);
        }
}

static void a_dependent_row_leads_to_other_coefficients(void **state)
{
    struct random random = {1};
    double weights[CODE_MAX_SHARDS];
    bool met = false;

    for (unsigned trial = 0; !met && trial < 400; trial++) {
        random_weights(&random, weights);
        struct code *code = design("galloper:8,2,2", weights, NULL);
        met = code->recipe.variant > 0;
        if (met)
            assert_every_loss_pattern(code);
        code_free(code);
    }
    assert_true(met);
}

static void one_loss_is_repaired_within_its_group(void **state)
{
    static const struct {
        const char *code;
        unsigned local, global;
    } cases[] = {{"galloper:4,2,1", 2, 4},
                 {"galloper:6,2,2", 3, 6},
                 {"galloper:12,2,2", 6, 12},
                 {"pyramid:4,2,1", 2, 4}};
    struct random random = {test_seed()};
    double weights[CODE_MAX_SHARDS];

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        random_weights(&random, weights);
        struct code *code = design(cases[i].code, weights, NULL);
        for (unsigned shard = 0; shard < code->shards; shard++) {
            struct plan *plan = plan_for_shards(code, SHARD(shard), 0, 0);
            int group = spec_group_of(&code->recipe.spec, shard);
            size_t bound = (size_t)(group < 0 ? cases[i].global : cases[i].local) * code->cells;
            /* A coefficient of a global parity's row may happen to be zero. */
            assert_in_range(plan->sources.count, group < 0 ? bound * 9 / 10 : bound, bound);
            FOR_EACH_ITEM(source, plan->sources)
                assert_true(group < 0 ||
                            spec_group_of(&code->recipe.spec,
                                          source->terms[0].index / code->cells) == group);
            plan_drop(plan);
        }
        code_free(code);
    }
}

static void the_margin_depends_on_which_shards_are_gone(void **state)
{
    struct code *code = design("galloper:4,2,1", NULL, NULL);
    shard_set all = FIRST_SHARDS(7);

    assert_int_equal(code_margin(code, all), 2);
    assert_int_equal(code_margin(code, all & ~SHARD(0)), 1);
    assert_int_equal(code_margin(code, all & ~(SHARD(0) | SHARD(3))), 1);
    assert_int_equal(code_margin(code, all & ~(SHARD(0) | SHARD(1))), 0);
    assert_int_equal(code_margin(code, all & ~(SHARD(0) | SHARD(1) | SHARD(2))) + 1, 0);
    code_free(code);
}

static void a_code_record_gives_the_same_matrix_or_is_refused(void **state)
{
    struct code *code = design("galloper:4,2,1", (double[]){5, 2, 2, 5, 2, 2, 2}, NULL), *again;
    struct buffer record = {0};
    struct why why;

    code_encode(code, &record);
    assert_ok(code_decode(buffer_span(&record), &again, &why));
    assert_true(digest_equal(&code->digest, &again->digest));
    code_free(again);
    for (size_t at = 0; at < record.size; at++) {
        record.data[at] ^= 4;
        int error = code_decode(buffer_span(&record), &again, &why);
        /* Only the tolerance is taken on trust. */
        assert_true(error == -EBADMSG || (!error && again->tolerance != code->tolerance));
        code_free(again);
        record.data[at] ^= 4;
    }
    buffer_free(&record);
    code_free(code);
}

static void bad_specs_are_refused_with_the_rule(void **state)
{
    static const char *const cases[][2] = {
        {"galloper:4,3,1", "L must divide K"},
        {"galloper:0,0,1", "at least 1"},
        {"rs:4,0", "parity"},
        {"galloper:4,2", "galloper:K,L,G"},
        {"rs:4,2,", "rs:K,M"},
        {"rs:-4,2", "whole numbers"},
        {"galoper:4,2,1", "mean 'galloper'"},
        {"raid6", "use one of"},
        {"", "use one of"},
        {"rs:60,5", "more than 64"},
        {"rs:99999999999999999999,1", "more than 64"},
    };
    struct code_spec spec;
    struct why why;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_fails(spec_parse(cases[i][0], &spec, &why), EINVAL);
        assert_non_null(strstr(why.text, cases[i][1]));
    }
}

static void the_default_code_survives_two_from_five_backends_up(void **state)
{
    struct code_spec seven = spec_default(7, 2);

    assert_string_equal(spec_format(&seven).text, "galloper:4,2,1");
    for (unsigned backends = 2; backends <= 40; backends++) {
        struct code_spec spec = spec_default(backends, spec_default_tolerance(backends));
        struct code *code = design(spec_format(&spec).text, NULL, NULL);
        assert_int_equal(code->tolerance, backends < 5 ? 1 : 2);
        assert_int_equal(code->shards, MIN(backends, 15));
        code_free(code);
    }
}

static void the_widest_codes_work(void **state)
{
    struct code *code = design("galloper:48,4,12", NULL, NULL);
    struct codeword word = codeword_random(code, 1);

    assert_int_equal(code->tolerance, 13);
    assert_true(codeword_rebuilds(&word, FIRST_SHARDS(13), 0));
    assert_true(codeword_rebuilds(&word, ~FIRST_SHARDS(51), 0));
    codeword_free(&word);
    code_free(code);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(shares_come_out_exactly),
        cmocka_unit_test(fast_backends_are_put_in_different_groups),
        cmocka_unit_test(rounding_to_rows_costs_at_most_three_percent),
        cmocka_unit_test(extreme_weights_are_not_refused),
        cmocka_unit_test(every_loss_pattern_decodes_up_to_the_tolerance),
        cmocka_unit_test(a_dependent_row_leads_to_other_coefficients),
        cmocka_unit_test(one_loss_is_repaired_within_its_group),
        cmocka_unit_test(the_margin_depends_on_which_shards_are_gone),
        cmocka_unit_test(a_code_record_gives_the_same_matrix_or_is_refused),
        cmocka_unit_test(bad_specs_are_refused_with_the_rule),
        cmocka_unit_test(the_default_code_survives_two_from_five_backends_up),
        cmocka_unit_test(the_widest_codes_work),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
