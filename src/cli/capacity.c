#include "cli/capacity.h"

#include "backend/shared_space.h"
#include "base/text.h"
#include "cli/interrupt.h"
#include "cli/wrap.h"
#include "store/space.h"

#define WORTH_SAYING 1.03

struct disk_space *capacity_measure(const struct settings *settings)
{
    size_t count = settings->backends.count;
    struct disk_space *disks = xcalloc(count, sizeof(*disks));
    struct space_request *requests[MAX_BACKENDS];
    struct target targets[MAX_BACKENDS];

    for (size_t i = 0; i < count; i++) {
        targets[i] =
            (struct target){.backend = backend_open(disk_system(), settings->backends.items[i].path,
                                                    settings_longest_wait(settings))};
        requests[i] = request_space(targets[i], false);
    }
    for (size_t i = 0; i < count; i++) {
        if (job_wait(&requests[i]->job) == 0)
            disks[i] = requests[i]->space;
        job_drop(&requests[i]->job);
    }
    interrupt_defer();
    shared_space_find(targets, disks, count);
    interrupt_allow();
    for (size_t i = 0; i < count; i++)
        backend_close(targets[i].backend);
    return disks;
}

static bool offer(const struct settings *other, const struct disk_space *disks, uint64_t to_beat,
                  const char *option, const char *cost)
{
    uint64_t bytes = space_estimate(other, disks);
    bool better = (double)bytes > WORTH_SAYING * (double)to_beat;

    if (better)
        say_wrapped("  ", "With %s it would hold %s, %s.", option, phrase_size(bytes).text, cost);
    return better;
}

static void offer_automatic(const struct settings *settings, const struct disk_space *disks,
                            uint64_t to_beat, unsigned survive, const char *cost)
{
    struct settings other = *settings;
    char *option = xasprintf("%s--survive %u", settings->automatic ? "" : "--code auto ", survive);

    other.automatic = true;
    other.survive = survive;
    settings_follow_members(&other, settings_member_count(settings));
    if (survive >= 1 && survive <= MOST_SURVIVED)
        offer(&other, disks, to_beat, option, cost);
    free(option);
}

/* A code with local groups gives up a shard or more for cheap repair. */
static bool offer_no_groups(const struct settings *settings, const struct disk_space *disks,
                            uint64_t to_beat)
{
    unsigned survive = settings->code.tolerance, data = settings->code.nodes - survive;
    char *name = xasprintf("galloper:%u,0,%u", data, survive),
         *option = xasprintf("--code %s", name);
    char *cost =
        xasprintf("but a repair would read %u shards for each, with no local parity", data);
    struct settings other = *settings;
    struct why unused;

    other.automatic = false;
    bool offered = survive && spec_parse(name, &other.code, &unused) == 0 &&
                   offer(&other, disks, to_beat, option, cost);
    free(name);
    free(option);
    free(cost);
    return offered;
}

void capacity_print(const struct settings *settings, const struct disk_space *disks)
{
    uint64_t bytes = space_estimate(settings, disks), raw = 0;
    unsigned survive = settings->code.tolerance;

    for (size_t i = 0; i < settings->backends.count; i++) {
        bool counted = settings->backends.items[i].spare;
        for (size_t j = 0; j < i; j++)
            counted |= disks[j].device == disks[i].device && !settings->backends.items[j].spare;
        raw += counted ? 0 : disks[i].available;
    }
    say_wrapped("", "Its usable capacity is %s, of the %s that is free on its disks.",
                phrase_size(bytes).text, phrase_size(raw).text);
    if (!offer_no_groups(settings, disks, bytes) && settings->automatic &&
        code_data_shards(&settings->code) < settings->code.nodes - survive)
        say_wrapped("  ",
                    "Its widest segments give up some of that for local parity, which makes repair "
                    "cheap.");
    if (!settings->automatic)
        offer_automatic(settings, disks, bytes, survive, "but each segment's width would vary");
    else
        offer_automatic(settings, disks, bytes, survive - 1, "but survive one loss fewer");
}

void capacity_warn_if_less(const struct settings *settings, struct disk_space *disks)
{
    struct settings before = *settings;

    for (size_t i = 0; i < settings->backends.count; i++)
        disks[i].available = disks[i].total;
    before.backends.count--;
    settings_follow_members(&before, settings_member_count(&before));
    if (settings->automatic && (double)space_estimate(settings, disks) * WORTH_SAYING <
                                   (double)space_estimate(&before, disks))
        log_error(
            "warning: with a second domain, new data survives the loss of either, so the pool "
            "holds less; to undo that, set the new backend's domain to the others'");
}
