#include "cli/interrupt.h"

#include <assert.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>

#include "base/alloc.h"

static const int signals[] = {SIGINT, SIGHUP, SIGTERM};
static struct sigaction before[COUNT_OF(signals)];
static unsigned depth;
static atomic_int pending;

static void note(int number)
{
    pending = number;
}

/* sigaction fails only for a signal that does not exist. */
static void set_action(int number, const struct sigaction *action, struct sigaction *old)
{
    int failed = sigaction(number, action, old);

    assert(!failed);
}

void interrupt_defer(void)
{
    struct sigaction noting = {.sa_handler = note, .sa_flags = SA_RESTART | SA_RESETHAND};

    for (size_t i = 0; !depth && i < COUNT_OF(signals); i++) {
        set_action(signals[i], NULL, &before[i]);
        if (before[i].sa_handler != SIG_IGN)
            set_action(signals[i], &noting, NULL);
    }
    depth++;
}

void interrupt_allow(void)
{
    if (--depth)
        return;
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        set_action(signals[i], &before[i], NULL);
    if (pending && (fflush(stdout) | raise(pending)))
        _Exit(128 + pending);
}

bool interrupt_is_pending(void)
{
    return pending;
}
