/* The last small records that were looked up or changed. A request asks for the same few again and
 * again. */
#pragma once

#include "base/bytes.h"

struct recent;

struct recent *recent_new(void);
void recent_free(struct recent *recent);

enum recollection {
    RECENT_UNKNOWN,
    RECENT_ABSENT,
    RECENT_PRESENT,
};

/* The value is valid until the next call. */
enum recollection recent_get(struct recent *recent, struct span key, struct span *value);
/* What a lookup has found. A NULL value says that there is no such record. */
void recent_add(struct recent *recent, struct span key, const struct span *value);
/* Must follow every change. It adds nothing, since most that is written is not read soon. */
void recent_update(struct recent *recent, struct span key, const struct span *value);
