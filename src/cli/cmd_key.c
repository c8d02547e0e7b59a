#include "cli/command.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "base/text.h"
#include "cli/client.h"
#include "cli/terminal.h"
#include "daemon/key_source.h"

struct key_work {
    const struct arguments *arguments;
    struct config config;
    struct pool_options options;
    struct keyring ring;
    struct why why;
};

static int list(struct key_work *work)
{
    json_t *reply = json_pack("{s[]}", "keys");

    if (!work->arguments->json)
        say("NUMBER  KIND        ADDED");
    for (const struct key_slot *slot = work->ring.slots; slot < work->ring.slots + work->ring.count;
         slot++) {
        const char *kind = slot->is_file ? "file" : "passphrase";
        json_add(json_object_get(reply, "keys"),
                 json_pack("{sIsssI}", "number", (json_int_t)slot->number, "kind", kind, "added_at",
                           (json_int_t)slot->added_at));
        if (!work->arguments->json)
            say("%-6u  %-10s  %s", slot->number, kind, phrase_time(slot->added_at).text);
    }
    if (work->arguments->json)
        json_print(reply);
    json_decref(reply);
    return 0;
}

static int get_phrase(struct key_work *work, const char *prompt, bool is_new,
                      struct secret **phrase)
{
    return work->arguments->key_file
               ? key_source_read_file(work->arguments->key_file, phrase, &work->why)
               : key_source_prompt(prompt, is_new, phrase, &work->why);
}

static int send_change(struct key_work *work, json_t *request, const char *done, uint64_t number)
{
    json_t *reply = client_ask(work->arguments->operands.items[1], request,
                               permissions_from(work->arguments), &work->why);

    if (!reply)
        return -EIO;
    json_put_count(reply, "number", number ? number : json_get_count(reply, "number"));
    if (work->arguments->json)
        json_print(reply);
    else
        say("%s key %" PRIu64 ".", done, json_get_count(reply, "number"));
    json_decref(reply);
    return 0;
}

static int add(struct key_work *work)
{
    struct keyholder *holder = work->options.keyholder;
    struct secret *phrase = NULL;
    struct buffer bytes = {0};
    int error = keys_unlock(&work->config.settings, &work->options, holder, &work->why);

    if (!error)
        error = get_phrase(work, "New passphrase", true, &phrase);
    if (error)
        return error;
    struct key_slot slot =
        key_slot_new(holder->master, &work->config.settings.pool, phrase, USUAL_KEY_COST);
    secret_drop(phrase);
    slot.is_file = work->arguments->key_file;
    key_slot_encode(&slot, &bytes);
    json_t *request =
        json_pack("{ssso}", "request", "key-add", "slot", json_hex(buffer_span(&bytes)));
    buffer_free(&bytes);
    return send_change(work, request, "Added", 0);
}

/* The number of the first slot after that one which it opens, or 0. */
static unsigned slot_of(const struct key_work *work, const struct secret *phrase, unsigned after)
{
    return keyring_number_of(&work->ring, &work->config.settings.pool, phrase, after);
}

static int choose_slot(struct key_work *work, unsigned *number)
{
    const char *given =
        work->arguments->operands.count > 2 ? work->arguments->operands.items[2] : NULL;
    struct secret *phrase = NULL;

    if (given) {
        *number = strlen(given) < 10 && !given[strspn(given, "0123456789")]
                      ? (unsigned)strtoul(given, NULL, 10)
                      : 0;
        return *number ? 0
                       : FAIL(&work->why, -EINVAL,
                              "'%.100s' is no key's number; 'galloper key list' shows them", given);
    }
    int error = get_phrase(work, "Passphrase to remove", false, &phrase);
    if (!error)
        error = keys_vouch(&work->config.settings, &work->options, phrase, &work->ring, &work->why);
    *number = error ? 0 : slot_of(work, phrase, 0);
    unsigned twin = error ? 0 : slot_of(work, phrase, *number);
    if (twin)
        log_error("warning: key %u is the same, and goes on working; remove it too", twin);
    secret_drop(phrase);
    return error;
}

static int remove_key(struct key_work *work)
{
    const char *in_config = work->config.settings.key_file;
    struct secret *phrase = NULL;
    struct why unused;
    unsigned number;
    int error = choose_slot(work, &number);

    if (!error)
        error = send_change(
            work, json_pack("{sssI}", "request", "key-remove", "number", (json_int_t)number),
            "Removed", number);
    if (!error && in_config && key_source_read_file(in_config, &phrase, &unused) == 0 &&
        slot_of(work, phrase, 0) == number && !slot_of(work, phrase, number))
        log_error(
            "warning: that was the config's key_file; name another there before the next mount");
    secret_drop(phrase);
    return error;
}

static int run(const struct arguments *arguments)
{
    const char *word = arguments->operands.items[0];
    int (*action)(struct key_work *) = strcmp(word, "add") == 0      ? add
                                       : strcmp(word, "remove") == 0 ? remove_key
                                       : strcmp(word, "list") == 0   ? list
                                                                     : NULL;
    struct key_work work = {.arguments = arguments};

    if (!action)
        return command_misused(&key_command, "there is no action '%s'", word);
    /* It is not quoted, since it may be a passphrase. */
    if (arguments->operands.count > 2 && (action != remove_key || arguments->key_file))
        return command_misused(&key_command, "there is one operand too many");
    int error = client_load_config(arguments->operands.items[1], &work.config, &work.why);
    if (!error)
        error = host_prepare(&work.config, ROOT_GIVEN_UP, &work.options, &work.why);
    if (!error)
        error = keys_peek(&work.config.settings, &work.options, &work.ring, &work.why);
    if (!error)
        error = action(&work);
    config_free(&work.config);
    return error ? complain(&work.why, EXIT_FAILED) : EXIT_DONE;
}

const struct command key_command = {
    .name = "key",
    .usage = "add|remove|list POOL [NUMBER] [--key-file FILE]",
    .summary = "Change the passphrases and key files of an encrypted pool.",
    .help = "  add POOL              asks for a key that the pool has, then for the new one\n"
            "  remove POOL [NUMBER]  with no number, asks for the key; never the last one\n"
            "  list POOL\n\n"
            "  --key-file FILE  the key to add or remove, in place of a passphrase\n"
            "  --json        for scripts\n" PERMISSION_HELP
            "\nExample:\n  galloper key add /srv/pool --key-file /etc/galloper/pool.key\n",
    .least_operands = 2,
    .most_operands = 3,
    .options = {OPTION("key-file", 0, VALUE, key_file), JSON_OPTION, PERMISSION_OPTIONS},
    .run = run,
};
