#include "crypt/secret.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "base/alloc.h"
#include "base/log.h"

struct secret *secret_new(size_t size)
{
    static atomic_bool warned;
    size_t room = sizeof(struct secret) + size;
    struct secret *secret =
        mmap(NULL, room, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    must_have(secret == MAP_FAILED ? NULL : secret);
    bool failed = prctl(PR_SET_DUMPABLE, 0) | setrlimit(RLIMIT_CORE, &(struct rlimit){0}) |
                  madvise(secret, room, MADV_DONTDUMP) | mlock(secret, room);
    if (failed && !atomic_exchange(&warned, true))
        log_error("warning: the key may reach swap: %s; raise 'ulimit -l'", strerror(errno));
    secret->references = 1;
    secret->size = size;
    secret->room = room;
    return secret;
}

struct secret *secret_copy(struct span bytes)
{
    struct secret *secret = secret_new(bytes.size);

    memcpy(secret->bytes, bytes.data, bytes.size);
    return secret;
}

struct span secret_span(const struct secret *secret)
{
    return span_of(secret->bytes, secret->size);
}

struct secret *secret_hold(struct secret *secret)
{
    if (secret)
        secret->references++;
    return secret;
}

void secret_drop(struct secret *secret)
{
    if (!secret || --secret->references > 0)
        return;
    size_t room = secret->room;
    explicit_bzero(secret, room);
    if (munmap(secret, room))
        log_error("cannot free a key's memory: %s", strerror(errno));
}
