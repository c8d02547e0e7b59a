#include "support/model.h"

#include <fcntl.h>
#include <inttypes.h>
#include <linux/falloc.h>
#include <unistd.h>

#include "base/process.h"

static const char *const names[MODEL_FILES] = {"a", "b", "c", "d", "e", "f"};

struct operation {
    enum {
        CREATE,
        WRITE,
        TRUNCATE,
        PUNCH,
        COPY,
        RENAME,
        WHITEOUT,
        EXCHANGE,
        UNLINK,
        READ,
        SNAPSHOT
    } kind;
    unsigned file, other;
    size_t offset, length, other_offset;
    uint8_t *bytes;
};

static uint64_t fingerprint(const struct model_file *files, size_t count)
{
    uint64_t print = 0;

    for (size_t i = 0; i < count; i++) {
        uint64_t own = (uint64_t)crc32c(0, files[i].bytes.data, files[i].bytes.size) << 32 |
                       files[i].bytes.size << 2 | files[i].is_whiteout << 1 | files[i].exists;
        print = random_next(&(struct random){print ^ own});
    }
    return print;
}

static void restart_history(struct model *model)
{
    mutex_lock(&model->lock);
    model->states.count = model->synced = 0;
    ARRAY_PUSH(model->states, fingerprint(model->files, MODEL_ITEMS));
    mutex_unlock(&model->lock);
}

void model_start(struct model *model, struct rig *rig, unsigned user, uint64_t seed, size_t largest)
{
    *model = (struct model){.random = {seed * 1000 + user}, .largest = largest};
    snprintf(model->name, sizeof(model->name), "user%u", user);
    mutex_init(&model->lock);
    rig_make(rig, ROOT_INODE, model->name, S_IFDIR | 0755);
    rig_sync(rig);
    restart_history(model);
}

static void free_files(struct model_file *files)
{
    for (size_t i = 0; i < MODEL_ITEMS; i++)
        buffer_free(&files[i].bytes);
}

struct phrase model_snapshot_name(const struct model *model, unsigned nth)
{
    struct phrase name;

    snprintf(name.text, sizeof(name.text), "%s-%u", model->name, nth);
    return name;
}

static struct model_file snapshot_of_files(const struct model_file *files)
{
    struct model_file snapshot = {.exists = true};

    put_int(&snapshot.bytes, fingerprint(files, MODEL_FILES), 8);
    return snapshot;
}

void model_free(struct model *model)
{
    free_files(model->files);
    free(model->states.items);
    mutex_destroy(&model->lock);
}

static struct operation choose(struct model *model)
{
    static const unsigned kinds[] = {WRITE,  WRITE,    WRITE, WRITE,   WRITE,  WRITE,
                                     WRITE,  TRUNCATE, PUNCH, COPY,    RENAME, EXCHANGE,
                                     UNLINK, READ,     READ,  WHITEOUT};
    struct random *random = &model->random;
    struct operation operation = {.kind = kinds[random_below(random, COUNT_OF(kinds))],
                                  .file = (unsigned)random_below(random, MODEL_FILES)};

    operation.other =
        (operation.file + 1 + (unsigned)random_below(random, MODEL_FILES - 1)) % MODEL_FILES;
    operation.length =
        1 + random_below(random, random_below(random, 3) ? 6000 : MIN(model->largest / 2, MIB));
    operation.offset = random_below(random, model->largest - operation.length);
    operation.other_offset = random_below(random, model->files[operation.other].bytes.size);
    if (!model->files[operation.file].exists)
        operation.kind = CREATE;
    else if (model->files[operation.file].is_whiteout)
        operation.kind = UNLINK;
    else if ((operation.kind == COPY && !model->files[operation.other].bytes.size) ||
             (operation.kind == EXCHANGE && !model->files[operation.other].exists))
        operation.kind = WRITE;
    if (operation.kind == COPY)
        operation.length = MIN(operation.length,
                               model->files[operation.other].bytes.size - operation.other_offset);
    operation.bytes = seeded_bytes(random_next(random), operation.length);
    return operation;
}

static void resize(struct buffer *bytes, size_t size)
{
    size_t growth = size - MIN(size, bytes->size);

    memset(buffer_extend(bytes, growth), 0, growth);
    bytes->size = size;
}

static void apply_to_model(struct model_file *files, const struct operation *operation)
{
    struct model_file *file = &files[operation->file], *other = &files[operation->other],
                      held = *other;
    size_t end = operation->offset + operation->length;

    if (operation->kind == SNAPSHOT) {
        buffer_free(&file->bytes);
        *file = file->exists ? (struct model_file){0} : snapshot_of_files(files);
    }
    if (operation->kind == CREATE)
        file->exists = true;
    if (operation->kind == TRUNCATE)
        resize(&file->bytes, operation->offset);
    if (operation->kind == WRITE || operation->kind == COPY) {
        resize(&file->bytes, MAX(file->bytes.size, end));
        memcpy(file->bytes.data + operation->offset,
               operation->kind == WRITE ? operation->bytes
                                        : other->bytes.data + operation->other_offset,
               operation->length);
    }
    if (operation->kind == PUNCH && operation->offset < file->bytes.size)
        memset(file->bytes.data + operation->offset, 0,
               MIN(end, file->bytes.size) - operation->offset);
    if (operation->kind == RENAME || operation->kind == WHITEOUT || operation->kind == EXCHANGE) {
        *other = *file;
        *file = held;
    }
    if (operation->kind == RENAME || operation->kind == WHITEOUT || operation->kind == UNLINK) {
        file->exists = file->is_whiteout = operation->kind == WHITEOUT;
        file->bytes.size = 0;
    }
}

/* Wrong bytes are never allowed, whatever has failed. */
static int read_and_compare(struct model *model, struct rig *rig, uint64_t inode,
                            const struct operation *operation)
{
    const struct buffer *expected = &model->files[operation->file].bytes;
    ssize_t got =
        fs_read(rig->fs, inode, NULL, operation->offset, operation->length, operation->bytes);
    size_t size = MIN(operation->length, expected->size - MIN(expected->size, operation->offset));

    REQUIRE(got < 0 || ((size_t)got == size &&
                        (!size ||
                         memcmp(operation->bytes, expected->data + operation->offset, size) == 0)),
            "%s/%s read back wrong at %zu", model->name, names[operation->file], operation->offset);
    return (int)MIN(got, 0);
}

static int apply_to_pool(struct model *model, struct rig *rig, const struct operation *operation)
{
    uint64_t directory = rig_find(rig, ROOT_INODE, model->name);
    const char *name = names[operation->file % MODEL_FILES], *other = names[operation->other];
    uint64_t inode = rig_find(rig, directory, name);
    struct fs_entry entry;
    ssize_t result = 0;

    switch (operation->kind) {
    case CREATE:
        result = fs_make(rig->fs, &(struct caller){0}, directory, name,
                         &(struct fs_new){.mode = S_IFREG | 0644}, &entry);
        if (!result)
            fs_forget(rig->fs, entry.attributes.st_ino, 1);
        return (int)result;
    case WRITE:
        result = fs_write(rig->fs, inode, operation->offset,
                          span_of(operation->bytes, operation->length));
        break;
    case COPY:
        result = fs_copy_range(rig->fs, rig_find(rig, directory, other), operation->other_offset,
                               inode, operation->offset, operation->length);
        break;
    case TRUNCATE:
        return fs_setattr(rig->fs, inode, FS_SET_SIZE,
                          &(struct stat){.st_size = (off_t)operation->offset});
    case PUNCH:
        return fs_fallocate(rig->fs, inode, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                            operation->offset, operation->length);
    case RENAME:
    case WHITEOUT:
    case EXCHANGE:
        return fs_rename(rig->fs, &(struct caller){0}, directory, name, directory, other,
                         operation->kind == EXCHANGE   ? RENAME_EXCHANGE
                         : operation->kind == WHITEOUT ? RENAME_WHITEOUT
                                                       : 0);
    case UNLINK:
        return fs_unlink(rig->fs, directory, name);
    case SNAPSHOT:
        return (model->files[operation->file].exists ? rig_delete_snapshot : rig_take_snapshot)(
            rig, model_snapshot_name(model, operation->file - MODEL_FILES).text);
    case READ:
        return read_and_compare(model, rig, inode, operation);
    }
    REQUIRE(result < 0 || (size_t)result == operation->length, "a short write");
    return (int)MIN(result, 0);
}

static int perform(struct model *model, struct rig *rig, struct operation operation)
{
    struct model_file after[MODEL_ITEMS] = {0};

    for (size_t i = 0; i < MODEL_ITEMS; i++) {
        after[i].exists = model->files[i].exists;
        after[i].is_whiteout = model->files[i].is_whiteout;
        put_bytes(&after[i].bytes, model->files[i].bytes.data, model->files[i].bytes.size);
    }
    apply_to_model(after, &operation);
    uint64_t print = fingerprint(after, MODEL_ITEMS);
    mutex_lock(&model->lock);
    ARRAY_PUSH(model->states, print);
    mutex_unlock(&model->lock);

    int error = apply_to_pool(model, rig, &operation);
    REQUIRE(!error || error == -EIO || error == -ENOSPC, "operation %d failed: %s", operation.kind,
            strerror(-error));
    mutex_lock(&model->lock);
    if (error)
        model->states.items[model->states.count - 1] = model->states.items[model->states.count - 2];
    mutex_unlock(&model->lock);
    free_files(error ? after : model->files);
    if (!error)
        memcpy(model->files, after, sizeof(after));
    free(operation.bytes);
    return error;
}

int model_step(struct model *model, struct rig *rig)
{
    struct operation operation = choose(model);

    if (model->takes_snapshots && random_below(&model->random, 10) == 0) {
        operation.kind = SNAPSHOT;
        operation.file = MODEL_FILES + operation.file % MODEL_SNAPSHOTS;
    }
    return perform(model, rig, operation);
}

int model_scatter(struct model *model, struct rig *rig)
{
    struct operation operation = choose(model);
    const struct model_file *file = &model->files[0];

    operation.kind = !file->exists ? CREATE : file->is_whiteout ? UNLINK : WRITE;
    operation.file = 0;
    operation.length = MIN(operation.length, 2000);
    return perform(model, rig, operation);
}

int model_sync(struct model *model, struct rig *rig)
{
    int error = fs_sync(rig->fs);

    mutex_lock(&model->lock);
    if (!error)
        model->synced = model->states.count - 1;
    mutex_unlock(&model->lock);
    return error;
}

struct bounds model_bounds(struct model *model)
{
    mutex_lock(&model->lock);
    struct bounds bounds = {model->synced, model->states.count - 1};
    mutex_unlock(&model->lock);
    return bounds;
}

/* Returns an error of the reads. */
static int load_files(const struct model *model, struct rig *rig, uint64_t root,
                      struct model_file *files)
{
    uint64_t directory = rig_find(rig, root, model->name);

    int error = 0;

    REQUIRE(directory, "the directory %s is gone", model->name);
    for (size_t i = 0; i < MODEL_FILES; i++) {
        uint64_t inode = rig_find(rig, directory, names[i]);
        struct stat status = {0};
        REQUIRE(!inode || !fs_getattr(rig->fs, inode, &status), "%s has no inode", names[i]);
        files[i] =
            (struct model_file){.exists = inode != 0, .is_whiteout = S_ISCHR(status.st_mode)};
        ssize_t size = S_ISREG(status.st_mode)
                           ? fs_read(rig->fs, inode, NULL, 0, model->largest + 1,
                                     buffer_extend(&files[i].bytes, model->largest + 1))
                           : 0;
        error = error ? error : (int)MIN(size, 0);
        files[i].bytes.size = (size_t)MAX(size, 0);
    }
    return error;
}

static int try_load(const struct model *model, struct rig *rig, struct model_file *files)
{
    uint64_t snapshots = rig_find(rig, ROOT_INODE, DEFAULT_SNAPSHOT_DIR);

    int error = load_files(model, rig, ROOT_INODE, files);
    for (unsigned i = 0; i < MODEL_SNAPSHOTS; i++) {
        uint64_t root = rig_find(rig, snapshots, model_snapshot_name(model, i).text);
        struct model_file kept[MODEL_ITEMS] = {0};
        if (root && !error)
            error = load_files(model, rig, root, kept);
        files[MODEL_FILES + i] = root ? snapshot_of_files(kept) : (struct model_file){0};
        free_files(kept);
    }
    return error;
}

static void load(const struct model *model, struct rig *rig, struct model_file *files)
{
    int error = try_load(model, rig, files);

    REQUIRE(!error, "the files of %s cannot be read: %s", model->name, strerror(-error));
}

static void load_copied_files(const struct model *model, const char *directory,
                              struct model_file *files)
{
    for (size_t i = 0; i < MODEL_FILES; i++) {
        char *path = xasprintf("%s/%s/%s", directory, model->name, names[i]);
        struct stat status = {0};
        files[i] = (struct model_file){.exists = stat(path, &status) == 0};
        files[i].is_whiteout = S_ISCHR(status.st_mode);
        if (S_ISREG(status.st_mode)) {
            size_t size = (size_t)status.st_size;
            int file = open(path, O_RDONLY | O_CLOEXEC);
            REQUIRE(file >= 0 && !read_fully(file, buffer_extend(&files[i].bytes, size), size) &&
                        !close(file),
                    "cannot read %s", path);
        }
        free(path);
    }
}

static void load_copy(const struct model *model, const char *directory, struct model_file *files)
{
    load_copied_files(model, directory, files);
    for (unsigned i = 0; i < MODEL_SNAPSHOTS; i++) {
        char *root = xasprintf("%s/" DEFAULT_SNAPSHOT_DIR "/%s", directory,
                               model_snapshot_name(model, i).text);
        struct model_file kept[MODEL_ITEMS] = {0};
        load_copied_files(model, root, kept);
        files[MODEL_FILES + i] =
            access(root, F_OK) ? (struct model_file){0} : snapshot_of_files(kept);
        free_files(kept);
        free(root);
    }
}

/* Frees the files. */
static uint64_t verify(struct model *model, struct model_file *found, struct bounds bounds)
{
    uint64_t print = fingerprint(found, MODEL_ITEMS);
    size_t state = 0;

    free_files(found);
    mutex_lock(&model->lock);
    for (state = bounds.last + 1; state > 0 && model->states.items[state - 1] != print;)
        state--;
    mutex_unlock(&model->lock);
    REQUIRE(state > 0, "%s is in no state that its operations passed through", model->name);
    REQUIRE(state > bounds.first, "%s is in state %zu, but state %zu was synced", model->name,
            state - 1, bounds.first);
    return print;
}

uint64_t model_verify(struct model *model, struct rig *rig, struct bounds bounds)
{
    struct model_file found[MODEL_ITEMS];

    load(model, rig, found);
    return verify(model, found, bounds);
}

bool model_find_state(struct model *model, struct rig *rig, size_t *state)
{
    struct model_file found[MODEL_ITEMS];
    int error = try_load(model, rig, found);
    uint64_t print = fingerprint(found, MODEL_ITEMS);

    free_files(found);
    if (error)
        return false;
    mutex_lock(&model->lock);
    while (*state < model->states.count && model->states.items[*state] != print)
        ++*state;
    REQUIRE(*state < model->states.count, "a follower shows %s in an earlier state, or in none",
            model->name);
    mutex_unlock(&model->lock);
    return true;
}

uint64_t model_verify_copy(struct model *model, const char *directory, struct bounds bounds)
{
    struct model_file found[MODEL_ITEMS];

    load_copy(model, directory, found);
    return verify(model, found, bounds);
}

void model_resume(struct model *model, struct rig *rig)
{
    free_files(model->files);
    load(model, rig, model->files);
    restart_history(model);
}
