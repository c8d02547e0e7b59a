/* The codes from the papers: their matrices, their figures, and repairs of real shards at the
 * bound. */
#include <math.h>

#include "code/costs.h"
#include "code/tolerance.h"
#include "support/codeword.h"
#include "support/rig.h"

#define assert_near(value, expected, within) assert_true(fabs((value) - (expected)) <= (within))

static const char *const samples[] = {
    "z:2,2",
    "z:3,2",
    "z:4,2",
    "z:6,2",
    "z:3,3",
    "z:4,3",
    "z:3,4",
    "z-xor:4,2",
    "z-xor:3,3",
    "clay:1,2",
    "clay:4,2",
    "clay:5,2",
    "clay:6,3",
    "msr:2,1",
    "msr:3,3",
    "msr:3,4,4",
    "msr:4,4",
    "beehive:3,3,4,2",
    "beehive:4,6,7,3",
    "mds-beehive:3,4,5,2",
    "mds-beehive:4,6,7,3",
    "super-a:2",
    "super-a:3",
    "super-a:4",
    "super-b:3",
    "super-b:4",
    "super-c:4",
    "super-c:5",
};

static void every_family_decodes_every_pattern_up_to_its_tolerance(void **state)
{
    for (size_t i = 0; i < COUNT_OF(samples); i++) {
        struct code *code = design(samples[i], NULL, NULL);
        struct codeword word = codeword_random(code, 1);
        assert_int_equal(code->tolerance, code->recipe.spec.tolerance);
        assert_every_loss_pattern(code);
        /* And with helpers, which have other ways. */
        for (unsigned count = 1; count <= MIN(code->tolerance, 3); count++)
            for (shard_set nodes = FIRST_SHARDS(count); nodes;
                 nodes = next_combination(nodes, code->recipe.spec.nodes))
                assert_true(codeword_rebuilds(&word, spec_shards_of(&code->recipe.spec, nodes),
                                              FIRST_SHARDS(code->shards)));
        codeword_free(&word);
        code_free(code);
    }
}

/* Matrices are part of the disk format. These must never change. */
static void the_matrices_are_those_of_format_1(void **state)
{
    static const char *const golden[][2] = {
        {"galloper:4,2,1", "22ac728b0482dcfdffb337d8f293a765"},
        {"galloper:12,2,2", "ee71698a4fa9c256af940286ef9410f2"},
        {"pyramid:6,2,2", "dbbd781c1292ed74d6555c3f317b06ca"},
        {"rs:4,2", "13bbc2c84fd3be69cae70760eb7983a3"},
        {"carousel:4,2", "541a510c5a290a55bebe426243de3b82"},
        {"z:4,3", "835cb979c6e4ee5c91cfdfccb095681a"},
        {"z-xor:4,2", "dd047add10f56ff177ba2e9957af7ac7"},
        {"clay:5,2", "b47dd3c79a3b963e4c6daf7d77426ad7"},
        {"clay:6,3", "cd8fc10fa73895273bc1a02e68987038"},
        {"msr:6,6", "237beb524ff5e7b427acd65c434747c9"},
        {"beehive:4,6,7,3", "f76877f46b8717305608bc5a03049b25"},
        {"mds-beehive:4,6,7,3", "a2bf96ec6ee4af5b258a153d3f07b9b8"},
        {"super-a:4", "375fce3df2dfa9080276183761fb67cc"},
        {"super-b:4", "4da6b48e56df6233fd5726b7c1cae195"},
        {"super-c:3", "b770d184836fc7a8d58d801160ce1dc7"},
    };

    for (size_t i = 0; i < COUNT_OF(golden); i++) {
        struct code *code = design(golden[i][0], NULL, NULL);
        struct id start;
        memcpy(start.bytes, code->digest.bytes, ID_SIZE);
        assert_string_equal(id_format(&start).text, golden[i][1]);
        code_free(code);
    }
}

static double received(struct code *code, shard_set lost)
{
    struct plan *plan = plan_for_shards(code, lost, 0, FIRST_SHARDS(code->shards));
    double shards = (double)plan->sources.count / code->cells;

    assert_int_equal(plan->unsolved.count, 0);
    plan_drop(plan);
    return shards;
}

static void z_meets_its_equation_1(void **state)
{
    static const char *const codes[] = {"z:3,2", "z:4,2",     "z:6,2", "z:3,3",
                                        "z:4,3", "z-xor:4,3", "z:3,4"};

    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct code *code = design(codes[i], NULL, NULL);
        double k = code->recipe.spec.parameters[0], m = code->recipe.spec.parameters[1];
        for (unsigned shard = 0; shard < k; shard++)
            assert_near(received(code, SHARD(shard)) / k, (m + k - 1) / (m * k), 1e-9);
        code_free(code);
    }
}

static void core_gives_its_ratios_at_20_10(void **state)
{
    struct code *code = design("msr:10,10", NULL, NULL);

    assert_near(code_repair_cost(code, 1).least / 10, 0.19, 1e-9);
    assert_near(code_repair_cost(code, 2).least / 10, 0.36, 1e-9);
    assert_near(code_repair_cost(code, 3).least / 10, 0.51, 1e-9);
    code_free(code);
}

static void a_bad_pattern_is_repaired_as_the_next_larger_one(void **state)
{
    struct code *code = design("msr:6,6", NULL, NULL);
    struct codeword word = codeword_random(code, 1);

    for (unsigned count = 2; count <= 3; count++) {
        unsigned bad = 0;
        for (shard_set lost = FIRST_SHARDS(count); lost; lost = next_combination(lost, 12)) {
            double cost = received(code, lost);
            if (cost <= count * (12.0 - count) / 6 + 1e-9)
                continue;
            bad++;
            assert_true(cost <= (count + 1) * (11.0 - count) / 6 + 1e-9);
            assert_true(codeword_rebuilds(&word, lost, FIRST_SHARDS(12)));
        }
        assert_int_equal(bad, 1);
    }
    codeword_free(&word);
    code_free(code);
}

static void beehive_meets_its_table_1(void **state)
{
    const double n = 10, k = 4, d = 7, t = 3;
    struct code *beehive = design("beehive:4,6,7,3", NULL, NULL),
                *mds = design("mds-beehive:4,6,7,3", NULL, NULL);
    struct code *msr = design("msr:4,6,7", NULL, NULL), *rs = design("rs:4,6", NULL, NULL);
    struct repair_cost together = code_repair_cost(beehive, 3);

    assert_true(code_overhead(beehive) > n / k && code_overhead(beehive) < n / (k - 1));
    assert_near(together.most, d * t / (d - k + t), 1e-9);
    assert_near(together.with_exchange, (d + t - 1) / (d - k + t) * t, 1e-9);
    assert_near(together.read, d, 0.01);
    assert_near(code_overhead(mds), n / k, 1e-9);
    assert_near(code_repair_cost(mds, 3).with_exchange, (d + t - 1) / (d - k + t - 1) * t, 1e-9);
    /* The table rebuilds these two a block at a time. */
    assert_near(code_repair_cost(msr, 1).mean * t, d / (d - k + 1) * t, 1e-9);
    assert_near(code_repair_cost(msr, 1).read * t, d * t, 1e-9);
    assert_near(code_repair_cost(rs, 1).mean * t, k * t, 1e-9);
    /* One loss alone is cheaper by the first part's own repair. */
    assert_near(code_repair_cost(beehive, 1).most, (d + (k - 1) * (t - 1)) / (d - k + t), 1e-9);
    code_free(beehive);
    code_free(mds);
    code_free(msr);
    code_free(rs);
}

static void the_super_node_schemes_meet_table_3(void **state)
{
    static const struct {
        const char *code;
        double blocks;
    } schemes[] = {{"super-a:3", 32}, {"super-b:3", 24}, {"super-c:3", 32}};

    for (size_t i = 0; i < COUNT_OF(schemes); i++) {
        struct code *code = design(schemes[i].code, NULL, NULL);
        bool is_b = schemes[i].blocks == 24;
        for (unsigned shard = 2; shard < 5; shard++)
            assert_near(received(code, SHARD(shard)) * 48 / 3, schemes[i].blocks, 1e-9);
        assert_int_equal(code_decodable(code, ~FIRST_SHARDS(2)), !is_b);
        assert_true(code_decodable(code, ~(SHARD(2) | SHARD(4))));
        assert_false(code_decodable(code, ~FIRST_SHARDS(3)));
        code_free(code);
    }
}

static void availability_agrees_with_brute_force(void **state)
{
    static const char *const codes[] = {"galloper:4,2,1",  "rs:4,2",    "z-xor:3,3",
                                        "beehive:3,3,4,2", "super-a:4", "super-b:4"};
    struct random random = {test_seed()};

    for (size_t i = 0; i < COUNT_OF(codes); i++) {
        struct code *code = design(codes[i], NULL, NULL);
        struct codeword word = codeword_random(code, 1);
        const struct code_spec *spec = &code->recipe.spec;
        double uptimes[CODE_MAX_SHARDS] = {0}, expected = 0;
        bool exact = true;
        for (unsigned node = 0; node < spec->nodes; node++)
            uptimes[node] = 0.5 + (double)random_below(&random, 500) / 1000;
        for (shard_set down = 0; down < SHARD(spec->nodes); down++) {
            double chance = !down || codeword_rebuilds(&word, spec_shards_of(spec, down), 0);
            for (unsigned node = 0; node < spec->nodes; node++)
                chance *= down & SHARD(node) ? 1 - uptimes[node] : uptimes[node];
            expected += chance;
        }
        assert_near(code_availability(code, uptimes, &exact), expected, 1e-12);
        assert_true(exact);
        codeword_free(&word);
        code_free(code);
    }
}

/* The paper's equation (23) has k(k+1)/2 where there are k(k-1)/2 pairs, and one p too many. */
static void the_closed_form_for_schemes_a_and_c_is_as_the_docs_correct_it(void **state)
{
    const double k = 4, p = 0.6, p1 = 0.9;
    struct code *code = design("super-a:4", NULL, NULL);
    double ours = code_availability(code, (double[]){p1, p, p, p, p}, &(bool){true});
    double first_terms = pow(p, k) + k * p1 * (1 - p) * pow(p, k - 1);

    assert_near(ours, first_terms + k * (k - 1) / 2 * p1 * pow(1 - p, 2) * pow(p, k - 2), 1e-12);
    code_free(code);
}

static void parameters_past_the_limits_are_refused_at_once(void **state)
{
    static const char *const cases[][2] = {
        {"z:30,3", "cells"},          {"z:9999,8", "64 shards"},       {"clay:20,4", "cells"},
        {"super-a:40", "cells"},      {"msr:6,3", "at least K-1"},     {"msr:3,3,6", "helpers"},
        {"beehive:3,3,5,2", "K+M-T"}, {"mds-beehive:3,3,4,2", "2K-1"}, {"msr:32,32", "cells"},
        {"z:4,1", "M from 2"}};
    struct code_spec spec;
    struct why why;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_fails(spec_parse(cases[i][0], &spec, &why), EINVAL);
        if (!strstr(why.text, cases[i][1]))
            fail_msg("expected \"%s\" in \"%s\"", cases[i][1], why.text);
    }
}

static void roles_rotate_in_proportion_to_weight(void **state)
{
    static const double weights[] = {3, 3, 2, 2, 1, 1};
    struct code *code = design("clay:4,2", NULL, NULL);
    unsigned with_data[6] = {0}, order[CODE_MAX_SHARDS];

    for (uint64_t turn = 0; turn < 360; turn++) {
        shard_set placed = 0;
        code_rotate(code, weights, turn, order);
        for (unsigned shard = 0; shard < 6; shard++) {
            placed |= SHARD(order[shard]);
            with_data[order[shard]] += shard < 4;
        }
        assert_int_equal(placed, FIRST_SHARDS(6));
    }
    for (unsigned backend = 0; backend < 6; backend++)
        assert_int_equal(with_data[backend], 120 * weights[backend]);
    code_free(code);
}

/* Rot in one shard and the loss of others, in a pool, read in small pieces. */
static void every_family_reads_degraded_and_heals(void **state)
{
    for (size_t i = 0; i < COUNT_OF(samples); i += 2) {
        struct rig rig = rig_draft(samples[i], 0, 32 * MIB);
        unsigned last = rig.settings.code.nodes - 1;
        rig_format(&rig);
        rig_open(&rig);
        rig_write(&rig, "file", 300001, i);
        rig_close(&rig);
        disk_listing shards = sim_find(rig.sim, last, "/shards/");
        sim_flip(rig.sim, shards.items[0].name, 10);
        disk_listing_free(&shards);
        if (rig.settings.code.tolerance > 1 || rig.settings.code.shards > rig.settings.code.nodes)
            sim_wipe(rig.sim, 1);
        rig_open(&rig);
        assert_true(rig_holds(&rig, "file", 300001, i));
        rig_close(&rig);
        struct check_result result = rig_check(&rig, (struct check_options){.mend = true});
        assert_true(result.fixed && !result.left);
        report_free(&result.report);
        rig_require_clean(&rig);
        rig_free(&rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_family_decodes_every_pattern_up_to_its_tolerance),
        cmocka_unit_test(the_matrices_are_those_of_format_1),
        cmocka_unit_test(z_meets_its_equation_1),
        cmocka_unit_test(core_gives_its_ratios_at_20_10),
        cmocka_unit_test(a_bad_pattern_is_repaired_as_the_next_larger_one),
        cmocka_unit_test(beehive_meets_its_table_1),
        cmocka_unit_test(the_super_node_schemes_meet_table_3),
        cmocka_unit_test(availability_agrees_with_brute_force),
        cmocka_unit_test(the_closed_form_for_schemes_a_and_c_is_as_the_docs_correct_it),
        cmocka_unit_test(parameters_past_the_limits_are_refused_at_once),
        cmocka_unit_test(roles_rotate_in_proportion_to_weight),
        cmocka_unit_test(every_family_reads_degraded_and_heals),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
