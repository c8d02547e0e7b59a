#include "fs/gathering.h"

void gathering_add(struct fs *fs, struct gathering *gathering, struct extent extent,
                   enum hold_purpose purpose)
{
    struct hold *hold = NULL;

    FOR_EACH_ITEM(held, gathering->holds)
        if ((*held)->segment.id == extent.segment)
            hold = *held;
    if (!hold) {
        hold = hold_take(fs->store, extent.segment, purpose);
        if (hold)
            ARRAY_PUSH(gathering->holds, hold);
    }
    bool inside = hold && extent.offset + extent.length <= hold->segment.length;
    ARRAY_PUSH(gathering->slices, (struct slice){extent, inside ? hold : NULL});
}

void gathering_fetch(struct gathering *gathering)
{
    FOR_EACH_ITEM(slice, gathering->slices)
        if (slice->hold)
            unpack_want(slice->hold, slice->extent.offset, slice->extent.length);
    FOR_EACH_ITEM(hold, gathering->holds)
        hold_fetch(*hold);
}

void gathering_release(struct gathering *gathering)
{
    FOR_EACH_ITEM(hold, gathering->holds)
        hold_release(*hold);
    free(gathering->holds.items);
    free(gathering->slices.items);
}
