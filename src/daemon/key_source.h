/* Where a passphrase or a key file comes from. Never from an argument, which all users can see. */
#pragma once

#include "pool/keys.h"

#define KEY_CREDENTIAL "galloper.key"

/* The process's own, which asks as below. */
struct keyholder *key_source_holder(void);

/*
 * The first there is of: the config's key_file, systemd's credential, a terminal, a line of
 * standard input, and after key_source_allow_boot_prompt, systemd-ask-password.
 */
int key_source_ask(const struct settings *settings, struct secret **phrase, const char **source,
                   struct why *why);
void key_source_allow_boot_prompt(void);
/* Before a fork, after which the terminal is out of reach: asks there now, if it would later. */
int key_source_ask_early(const struct settings *settings, struct why *why);

/* Without the end of its last line, so that a passphrase may be typed or kept in a file. */
int key_source_read_file(const char *path, struct secret **phrase, struct why *why);
/* From a terminal, where a new one is typed twice, or else a line of standard input. */
int key_source_prompt(const char *prompt, bool is_new, struct secret **phrase, struct why *why);
