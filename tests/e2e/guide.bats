#!/usr/bin/env bats
# The commands of the operator's guide and of the README, with their paths moved into the test's.

load helpers

# commands_of PAGE
commands_of() {
    # shellcheck disable=SC2016 # the backquotes are Markdown's
    sed -n '/^```sh$/,/^```$/p' "$TESTS/../$1" | grep -E '^(galloper|mkdir|seq|sync) ' | sed -E "s|([ >])/|\1$WORK/|g"
}

@test "every command of the operator's guide works, and the data is there afterwards" {
    mkdir -p var/lib/prometheus/node-exporter mnt/disk{1..10}
    noise 20M data
    commands_of docs/operating.md | sed '/^galloper mount/a cp data srv/pool/' >script
    [ "$(wc -l <script)" -gt 15 ]
    bash -ex script
    galloper mount etc/galloper/pool.conf m
    same data m/data
    [ "$(field '[.code, .survive] | join(" ")' m)" = "galloper:4,2,1 2" ]
}

@test "the README's first pool works" {
    commands_of README.md >script
    [ "$(wc -l <script)" -gt 3 ]
    bash -ex script
    galloper fsck pool.conf
}
