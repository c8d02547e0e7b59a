/* Configs as people save or type them, mistakes in them, and edits that keep the rest. */
#include <iconv.h>

#include "base/clock.h"
#include "config/edit.h"
#include "support/harness.h"

static struct why why;

static int parse_bytes(struct span bytes, struct config *config)
{
    *config = (struct config){.path = xstrdup("/etc/pools/p.conf")};
    int error = lines_decode(bytes, config->path, &config->lines, &why);
    return error ? error : config_parse(config, true, &why);
}

static void assert_the_same_pool(struct span bytes)
{
    struct config config;

    if (parse_bytes(bytes, &config))
        fail_msg("%s", why.text);
    assert_string_equal(spec_format(&config.settings.code).text, "rs:1,1");
    assert_int_equal(config.settings.rebuild_after, 90 * SECOND);
    assert_int_equal(config.settings.repair_rate, 50 * MIB);
    assert_int_equal(config.settings.backends.count, 2);
    assert_string_equal(config.settings.backends.items[0].path, "/mnt/my disk#1");
    assert_true(config.settings.backends.items[0].weight == 2.5);
    assert_string_equal(config.settings.backends.items[1].path, "/etc/b");
    assert_false(config.settings.backends.items[1].spare);
    config_free(&config);
}

static const char plain[] =
    "[pool]\ncode = rs:1,1\nrebuild_after = 90s\nrepair_rate = 50M\n"
    "[backend a]\npath = /mnt/my disk#1\nweight = 2.5\n[backend b]\npath = ../b\nspare = no\n";

static void however_it_is_typed_it_is_the_same_pool(void **state)
{
    static const char *const forms[] = {
        plain,
        "\xef\xbb\xbf[pool]\r\ncode=rs:1,1\r\nrebuild_after=1.5m\r\nrepair_rate=50 "
        "MiB/s\r\n\r\n[backend a]\r\n"
        "path=/mnt/my disk#1/\r\nweight=2.50\r\n[backend b]\r\npath=./../b",
        "  [POOL] ; all\r\tCODE = RS: 1, 1\r  Rebuild_After : 90 S # soon\r  REPAIR_RATE = 50m\r [ "
        "Backend  a ]\r"
        "    PATH = \"/mnt/my disk#1\" ; first\r    WEIGHT = '2.5'\r  [backend \"b\"]\r  path = "
        "/etc//b\r  spare = FALSE\r\x1a",
        "# top\n[backend a]\npath\xc2\xa0=\xc2\xa0\xe2\x80\x9c/mnt/my disk#1\xe2\x80\x9d\nweight = "
        "2.5\xe2\x80\x8b\n"
        "[backend b]\npath = /etc/b\ndomain =\n[pool]\ncode = rs:1,1\nrebuild_after = "
        "90000ms\nrepair_rate = 52428800\n",
    };

    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_the_same_pool(span_of_text(forms[i]));
}

static void utf_16_and_32_are_read_with_or_without_a_mark(void **state)
{
    static const char *const encodings[] = {"UTF-16", "UTF-16LE", "UTF-16BE", "UTF-32", "UTF-32BE"};

    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        char wide[1024], *from = (char *)plain, *to = wide;
        size_t left = strlen(plain), room = sizeof(wide);
        iconv_t converter = iconv_open(encodings[i], "UTF-8");
        assert_ok(iconv(converter, &from, &left, &to, &room));
        assert_ok(iconv_close(converter));
        assert_the_same_pool(span_of(wide, sizeof(wide) - room));
    }
}

static void long_lines_are_neither_cut_nor_split(void **state)
{
    char *text = xasprintf("; %0300d weight = 7\n%sshell = ssh %0400d\n", 0, plain, 5);
    struct config config;

    assert_the_same_pool(span_of_text(text));
    assert_ok(parse_bytes(span_of_text(text), &config));
    assert_int_equal(strlen(config.settings.backends.items[1].shell), 404);
    config_free(&config);
    free(text);
}

static void a_mistake_is_named_with_its_line(void **state)
{
    static const char *const cases[][2] = {
        {"[pool]\nrebild_after = 1s\n",
         "p.conf:2: there is no key 'rebild_after'; did you mean 'rebuild_after'?"},
        {"[pool]\nweight = 1\n", ":2: 'weight' belongs in a [backend NAME]"},
        {"code = rs:1,1\n", ":1: 'code' stands before any section"},
        {"[pool]\n\ncode\n", ":3: cannot read this line"},
        {"[pool\ncode = rs:1,1\n", ":1: cannot read this header"},
        {"[pool] code = rs:1,1\n", ":1: cannot read this header"},
        {"[disk a]\n", ":1: there is no section [disk a]"},
        {"[pool]\nio_timeout = 10\n",
         ":2: io_timeout cannot be '10'; it must be a time with its unit"},
        {"[pool]\nio_timeout = 0\n", "at least 100ms"},
        {"[pool]\ncode = rs:1,1\ncode = rs:2,1\n", ":3: code is already set on line 2"},
        {"[backend a]\npath = /a\nweight = 1,5\n", ":3: weight cannot be '1,5'"},
        {"[backend a]\npath = /a\nweight = 0\n", "a positive number"},
        {"[backend a]\npath = /a\nweight = nan\n", "a positive number"},
        {"[backend a]\npath = /a\n[backend a]\n", ":3: there is already a backend 'a'"},
        {"[backend a]\n[backend b]\npath = /b\n", ":1: the backend 'a' has no path"},
        {"[backend a]\npath = /a\n[backend b]\npath = /a/b\n", ":4: /a/b overlaps"},
        {"[backend a]\npath = ~/a\n", "written out in full"},
        {"[backend a]\npath = \"/a\n", "quotes around path do not match"},
        {"[backend a]\npath = /no/such # place\n", "put the path in quotes"},
        {"", "names no backends"},
    };
    struct config config;

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_fails(parse_bytes(span_of_text(cases[i][0]), &config), EINVAL);
        if (!strstr(why.text, cases[i][1]))
            fail_msg("expected \"%s\" in \"%s\"", cases[i][1], why.text);
        config_free(&config);
    }
}

static void edits_keep_comments_and_line_endings(void **state)
{
    struct config config;
    struct buffer text = {0};

    assert_ok(parse_bytes(span_of_text("; mine\r\n[pool]\r\n  Repair_Rate = 1M   ; gentle\r\n\r\n; "
                                       "the old one\r\n[backend a]\r\n"
                                       "path = /a\r\n\r\n[backend b] ; new\r\npath = /b\r\n"),
                          &config));
    assert_ok(config_assign(&config, "repair_rate=2M", &why));
    assert_ok(config_assign(&config, "b.domain=shelf ; 2", &why));
    assert_ok(config_add_backend(
        &config, &(struct backend_settings){(char *)"c", (char *)"/c #3", 0.25, .spare = true}, 0,
        &why));
    assert_ok(config_remove_backend(&config, 0, &why));
    assert_ok(config_rename_backend(&config, 1, "d", &why));
    lines_encode(&config.lines, &text);
    put_int(&text, 0, 1);
    assert_string_equal(
        text.data,
        "; mine\r\n[pool]\r\n  Repair_Rate = 2M   ; gentle\r\n\r\n; the old one\r\n\r\n[backend "
        "c]\r\n"
        "path = \"/c #3\"\r\nweight = 0.25\r\nspare = yes\r\n\r\n[backend d] ; new\r\npath = /b\r\n"
        "domain = \"shelf ; 2\"\r\n");
    assert_fails(config_assign(&config, "d.domain=two\nlines", &why), EINVAL);
    buffer_free(&text);
    config_free(&config);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(however_it_is_typed_it_is_the_same_pool),
        cmocka_unit_test(utf_16_and_32_are_read_with_or_without_a_mark),
        cmocka_unit_test(long_lines_are_neither_cut_nor_split),
        cmocka_unit_test(a_mistake_is_named_with_its_line),
        cmocka_unit_test(edits_keep_comments_and_line_endings),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
