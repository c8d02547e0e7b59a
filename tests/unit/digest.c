/* OpenSSL, as threads that outlive main() need it. */
#include <sys/wait.h>
#include <unistd.h>

#include "base/digest.h"
#include "support/harness.h"

static void use_openssl_last(void)
{
    struct digest digest = digest_of(span_of_text("abc"));
    struct id id = id_random();

    _exit(load_be(digest.bytes, 4) == 0xba7816bf && !id_is_zero(&id) ? 0 : 1);
}

static void digests_and_ids_work_while_the_process_exits(void **state)
{
    int status;

    assert_ok(fflush(NULL));
    pid_t child = fork();
    if (child == 0) {
        /* Handlers run in reverse, so this one follows any that OpenSSL adds. */
        REQUIRE(atexit(use_openssl_last) == 0, "no room for an exit handler");
        (void)digest_of(span_of_text(""));
        exit(2);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(digests_and_ids_work_while_the_process_exits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
