#include "pool/announce.h"

#include <stdarg.h>
#include <stdio.h>

#include "pool/health.h"

void pool_announce(struct pool *pool, struct event event, const char *format, ...)
{
    char message[1024];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    event.message = message;
    if (!event.state) {
        struct health health = health_assess(pool);
        event.state = pool_state_name(health.state);
        free(health.backends.items);
    }
    log_note("%s", message);
    if (pool->options.on_event)
        pool->options.on_event(&event, &pool->meta->settings, pool->options.context);
}
