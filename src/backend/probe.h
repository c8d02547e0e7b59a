/* A look at a backend's directory: whose labels are there, on which mount, with how much room. */
#pragma once

#include "backend/label.h"
#include "backend/reserve.h"

struct sighting {
    struct id member;
    struct id pool; /* Zero for a rotten or wiped label. */
    struct keyring keys;
    enum label_state state;
    struct why why;
    struct reserve reserve;
    bool lacks_note;
};

struct probe_order {
    bool latest;   /* Past a network filesystem's cached listing. */
    char note[96]; /* Optional: a writer's own note in each member, whose knocks are answered. */
    /*
     * Reads nothing if the marks of all that the last glance read are the same. A disk then sleeps
     * on, even after the kernel has dropped those pages.
     */
    bool glance;
};

struct probe_source {
    char path[192];
    struct disk_mark mark;
};

struct probe {
    struct job job;
    struct probe_order order;
    int64_t started_at;
    bool exists;
    bool strangers; /* Files that are not ours, lost+found aside. */
    char mount[PATH_MAX];
    struct disk_space space;
    ARRAY(struct sighting) sightings;
    bool is_lasting; /* The findings hold for as long as the sources keep their marks. */
    ARRAY(struct probe_source) sources;
};

/* A directory that does not exist is a finding, not an error. */
struct probe *probe_start(struct backend *backend, const struct probe_order *order);
/* The same, after `last`, which is NULL or a probe of that backend that has finished well. */
struct probe *probe_again(struct backend *backend, const struct probe_order *order,
                          const struct probe *last);

/* Whether the directory exists and holds nothing but, at most, the husks of wiped members. */
bool probe_found_blank(const struct probe *probe);

/* Starts a job that makes the backend's own directory, and its parents, again on `mount`. */
struct job *probe_recreate(struct backend *backend, const char *mount);
