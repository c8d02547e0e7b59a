/* The lists of features in labels and in the pool's record. */
#include <string.h>

#include "backend/label.h"
#include "base/text.h"

static const struct {
    const char *name;
    enum feature feature;
    bool to_read; /* Or else it is needed only to write. */
} known[] = {
    {"clearing", FEATURE_CLEARING, true},       {"rollback", FEATURE_ROLLBACK, true},
    {"compression", FEATURE_COMPRESSION, true}, {"encryption", FEATURE_ENCRYPTION, true},
    {"auto-code", FEATURE_AUTO_CODE, false},    {"snapshots", FEATURE_SNAPSHOTS, false},
};

static void put_list(unsigned features, bool to_read, struct buffer *out)
{
    char *list = xstrdup("");

    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (features & known[i].feature && known[i].to_read == to_read)
            text_append(&list, "%s%s", *list ? "," : "", known[i].name);
    put_string(out, list);
    free(list);
}

void features_encode(unsigned features, struct buffer *out)
{
    put_list(features, true, out);
    put_list(features, false, out);
}

/* Returns false, with the reason, if it names one that is not known. */
static bool take_list(struct reader *reader, bool to_read, unsigned *features, struct why *why)
{
    char *list = take_string(reader), *rest = *list ? list : NULL;
    bool all_known = true;

    for (const char *name; (name = strsep(&rest, ","));) {
        unsigned feature = 0;
        for (size_t i = 0; i < COUNT_OF(known); i++)
            if (known[i].to_read == to_read && strcmp(known[i].name, name) == 0)
                feature = known[i].feature;
        if (!feature && all_known)
            why_set(why, "%s this pool needs the feature '%.200s'; upgrade Galloper",
                    to_read ? "reading" : "writing to", name);
        all_known &= feature != 0;
        *features |= feature;
    }
    free(list);
    return all_known;
}

enum label_state features_decode(struct reader *reader, unsigned *features, struct why *why)
{
    struct why unused;

    *features = 0;
    bool readable = take_list(reader, true, features, why);
    bool writable = take_list(reader, false, features, readable ? why : &unused);
    return reader->failed ? LABEL_ROTTEN
           : !readable    ? LABEL_UNSUPPORTED
           : !writable    ? LABEL_READ_ONLY
                          : LABEL_GOOD;
}
