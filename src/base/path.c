#include "base/path.h"

#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/bytes.h"

char *path_join(const char *base, const char *path)
{
    char *whole = xasprintf("%s/%s", path[0] == '/' ? "" : base, path), *rest = NULL;
    size_t base_length = path[0] == '/' ? 0 : strlen(base);
    struct buffer out = {0};
    bool in_base = true; /* Which has no symbolic links, so that ".." is simple there. */

    for (char *part = strtok_r(whole, "/", &rest); part; part = strtok_r(NULL, "/", &rest)) {
        if (in_base && strcmp(part, "..") == 0) {
            while (out.size > 0 && out.data[--out.size] != '/')
                continue;
        } else if (strcmp(part, ".") != 0) {
            in_base = (size_t)(part - whole) < base_length;
            put_bytes(&out, "/", 1);
            put_bytes(&out, part, strlen(part));
        }
    }
    put_bytes(&out, out.size ? "" : "/", out.size ? 1 : 2);
    free(whole);
    return (char *)out.data;
}

char *path_absolute(const char *path)
{
    char *base = path[0] == '/' ? xstrdup("/") : getcwd(NULL, 0);
    char *joined = base ? path_join(base, path) : NULL;

    free(base);
    return joined;
}
