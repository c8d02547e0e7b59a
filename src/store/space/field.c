#include "store/space/field.h"

#include <math.h>
#include <string.h>

#include "store/space/disk_share.h"

bool members_share_domain(const struct meta *meta, const struct member *a, const struct member *b)
{
    const char *first = member_settings(meta, a)->domain,
               *second = member_settings(meta, b)->domain;

    return a == b || (first && second && strcmp(first, second) == 0);
}

/*
 * A record may name a member only once its joining is committed. Until then the one that it
 * replaces stands in, since that very commit may have to seal a segment.
 */
bool member_takes_shards(const struct meta *meta, const struct member *member)
{
    const struct member *successor = roster_member(meta, member->successor);
    uint64_t committed = MAX(meta->head.number, 1);

    if (!member->joined || member->joined > committed ||
        (member->left && member->left <= committed))
        return false;
    return !(member->flags & MEMBER_LEAVING) || (successor && successor->joined > committed);
}

static void enter(struct store *store, struct field *field, struct member *member)
{
    const struct code_spec *spec = &store->meta->settings.code;
    struct candidate candidate = {.domain = (unsigned)field->count,
                                  .usable = member->current,
                                  .room = (double)share_room(store, member),
                                  .credit = member->credit};

    if (field->count == MAX_BACKENDS)
        return;
    for (size_t i = field->count; i-- > 0;)
        if (members_share_domain(store->meta, member, field->members[i]))
            candidate.domain = (unsigned)i;
    if (field->count == 0 && spec->shards > spec->nodes) {
        candidate.required = true;
        candidate.room /= 1 + spec->shards - spec->nodes;
    }
    field->members[field->count] = member;
    field->candidates[field->count++] = candidate;
}

/* One that is away keeps its place in the widest segments, as it would with a named code. */
static void guess_rooms_of_absent(struct store *store, struct field *field)
{
    double least = 0;

    for (size_t i = 0; i < field->count; i++) {
        const struct member *member = field->members[i];
        struct candidate *candidate = &field->candidates[i];
        if (member->site && !member->current) {
            struct disk_share share = share_of(store, member);
            candidate->room = (double)room_for_shards(&share, 0, 0);
        }
        if (member->site && candidate->room > 0 && (least == 0 || candidate->room < least))
            least = candidate->room;
    }
    for (size_t i = 0; i < field->count; i++)
        if (!field->members[i]->site)
            field->candidates[i].room = least;
}

struct tiers field_tiers(const struct store *store, const struct field *field)
{
    return tiers_of(field->candidates, field->count, store->meta->settings.code.tolerance);
}

void freed_add(struct freed *freed, uint32_t member, uint64_t bytes, uint64_t files)
{
    if (member > freed->count)
        freed->by_member = xrealloc(freed->by_member, member, sizeof(*freed->by_member));
    while (freed->count < member)
        freed->by_member[freed->count++] = (struct freed_part){0};
    freed->by_member[member - 1].bytes += bytes;
    freed->by_member[member - 1].files += files;
}

void freed_add_segment(struct freed *freed, const struct segment *segment)
{
    for (unsigned shard = 0; shard < segment->code->shards; shard++)
        if (segment->places[shard].state != SHARD_ABSENT)
            freed_add(freed, segment->places[shard].member,
                      shard_file_size(segment_shard_size(segment)), 1);
}

void field_foresee(struct store *store, struct field *field, const struct freed *freed,
                   bool meanwhile)
{
    for (size_t i = 0; i < field->count; i++) {
        const struct member *member = field->members[i];
        struct freed_part sum = {0};
        if (!member->current)
            continue;
        struct disk_share share = share_of(store, member);
        FOR_EACH_MEMBER(other, store->meta)
            if (other->number <= freed->count && other->site &&
                site_device(other->site) == site_device(member->site)) {
                sum.bytes += freed->by_member[other->number - 1].bytes;
                sum.files += freed->by_member[other->number - 1].files;
            }
        uint64_t bytes = sum.bytes / share.sharers;
        double after = (double)room_for_shards(&share, bytes, sum.files / share.sharers);
        double lent = (double)left_after(room_of(&share).journal[JOURNAL_FOR_FREEING],
                                         room_reserve_floor(&share));
        /* What it takes back from a reserve that is short does not stop a rewrite that shrinks. */
        field->candidates[i].room = meanwhile ? fmin(fmax(after, (double)bytes), lent) : after;
    }
    if (store->meta->settings.automatic)
        guess_rooms_of_absent(store, field);
}

struct field *field_new(struct store *store)
{
    struct meta *meta = store->meta;
    struct field *field = xcalloc(1, sizeof(*field));

    FOR_EACH_SITE(site, meta)
        FOR_EACH_MEMBER(member, meta)
            if (!site->retired && member_takes_shards(meta, member) &&
                strcmp(member->name, site->settings.name) == 0)
                enter(store, field, member);
    FOR_EACH_MEMBER(member, meta)
        if (member_takes_shards(meta, member) && !roster_site_named(meta, member->name))
            enter(store, field, member);
    if (meta->settings.automatic)
        guess_rooms_of_absent(store, field);
    return field;
}

struct tiers field_tiers_after(struct store *store, const struct freed *freed, bool meanwhile)
{
    struct field *field = field_new(store);

    field_foresee(store, field, freed, meanwhile);
    struct tiers tiers = field_tiers(store, field);
    free(field);
    return tiers;
}
