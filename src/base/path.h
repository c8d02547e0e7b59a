/* Making paths absolute, as text. The caller frees the results. */
#pragma once

/* `path` from the folder `base`, with no "." parts or repeated slashes. Looks at no file. */
char *path_join(const char *base, const char *path);
/* The same from the working directory. NULL if that is gone. */
char *path_absolute(const char *path);
