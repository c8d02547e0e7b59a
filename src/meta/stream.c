#include "meta/stream.h"

#include <errno.h>
#include <string.h>

#include "backend/request.h"
#include "meta/owner.h"

#define WRITE_AT (8 * MIB)

struct stream stream_new(struct meta *meta, const struct journal_name *name)
{
    return (struct stream){.meta = meta,
                           .name = *name,
                           .temporary =
                               journal_name_new(JOURNAL_TEMPORARY, meta->epoch.counter, 0)};
}

void stream_add_member(struct stream *stream, struct member *member)
{
    ARRAY_PUSH(stream->copies, (struct stream_copy){.member = member});
}

static void remove_temporary(struct stream *stream, struct member *member)
{
    path_list paths = {0};

    ARRAY_PUSH(paths, xstrdup(journal_path_of(&stream->temporary).text));
    /* If it stays, the next trim takes it. */
    (void)meta_finish(stream->meta, request_remove(member_target(member), paths, NULL));
}

/* Each piece is synced through the descriptor that wrote it, so no error can go unseen. */
static void write_out(struct stream *stream, bool publish)
{
    struct journal_path path = journal_path_of(&stream->temporary),
                        final = journal_path_of(&stream->name);
    struct blob *bytes = blob_copy(buffer_span(&stream->unwritten));
    struct job **jobs = xcalloc(stream->copies.count, sizeof(struct job *));
    struct write_order order = {.path = path.text,
                                .create = stream->written == 0,
                                .offset = stream->written,
                                .parts = {blob_span(bytes)},
                                .owners = {bytes},
                                .publish_as = publish ? final.text : NULL,
                                .look_for_room = true};

    for (size_t i = 0; i < stream->copies.count; i++)
        if (!stream->copies.items[i].error)
            jobs[i] = request_write(member_target(stream->copies.items[i].member), &order);
    for (size_t i = 0; i < stream->copies.count; i++) {
        struct stream_copy *copy = &stream->copies.items[i];
        if (!jobs[i])
            continue;
        copy->error = meta_finish(stream->meta, jobs[i]);
        if (copy->error)
            remove_temporary(stream, copy->member);
    }
    stream->written += bytes->size;
    stream->unwritten.size = 0;
    blob_drop(bytes);
    free(jobs);
}

struct record_place stream_place(const struct stream *stream)
{
    return (struct record_place){stream->name.text, stream->written + stream->unwritten.size};
}

void stream_put(struct stream *stream, struct span payload)
{
    frame_put(&stream->unwritten, &stream->name, stream->written, payload);
    if (stream->unwritten.size >= WRITE_AT)
        write_out(stream, false);
}

void stream_publish(struct stream *stream)
{
    write_out(stream, true);
}

void stream_abandon(struct stream *stream)
{
    FOR_EACH_ITEM(copy, stream->copies)
        if (!copy->error && stream->written)
            remove_temporary(stream, copy->member);
}

void stream_free(struct stream *stream)
{
    free(stream->copies.items);
    buffer_free(&stream->unwritten);
}

static bool is_kept(const struct meta *meta, const struct journal_name *file,
                    const struct journal_name *checkpoint, const struct journal_name *only_log)
{
    if (!checkpoint)
        return file->kind != JOURNAL_TEMPORARY;
    if (strcmp(file->text, checkpoint->text) == 0)
        return true;
    if (only_log)
        return strcmp(file->text, only_log->text) == 0;
    return file->kind == JOURNAL_LOG && file->epoch == meta->epoch.counter &&
           file->number > checkpoint->number;
}

int journal_trim(struct meta *meta, struct member *member, const struct journal_name *checkpoint,
                 const struct journal_name *only_log)
{
    struct list_request *request = request_latest_list(member_target(member), JOURNAL_DIRECTORY);
    path_list doomed = {0};
    int error = meta_await(meta, &request->job);

    for (size_t i = 0; !error && i < request->listing.count; i++) {
        struct journal_name file;
        if (journal_name_parse(request->listing.items[i].name, &file) &&
            !is_kept(meta, &file, checkpoint, only_log))
            ARRAY_PUSH(doomed, xstrdup(journal_path_of(&file).text));
    }
    job_drop(&request->job);
    /* The listing came first, and our note is still there after it: none is a successor's file. */
    int removed =
        meta_finish(meta, request_remove(member_target(member), doomed, owner_note(meta).text));
    return error ? error : removed;
}
