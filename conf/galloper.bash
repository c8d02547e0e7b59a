# shellcheck shell=bash
# Bash completion for galloper(8). Commands and options come from --help, so they cannot go stale.

_galloper() {
    local program=$1 word=$2 previous=$3 command=${COMP_WORDS[1]} choices=
    local codes='galloper: pyramid: rs: carousel: z: z-xor: clay: msr: beehive: mds-beehive: super-a: super-b: super-c:'
    local keys='rebuild_after= io_timeout= wake_timeout= publish_shell= repair_rate= scrub_every= on_event= index_dir='
    keys+=' snapshots= snapshot_dir= compression= key_file='

    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        choices="--help --version $("$program" --help 2>/dev/null | sed -n 's/^  \([a-z-]*\)  *[A-Z].*/\1/p')"
    elif [[ $word == -* ]]; then
        choices="--help $("$program" "$command" --help 2>/dev/null | sed -n 's/^  \(-[a-z-]*\).*/\1/p')"
        [[ $command != snapshot || " ${COMP_WORDS[*]} " != *" delete "* ]] || choices+=' --all'
    elif ((COMP_CWORD == 2)) && [[ $command == snapshot || $command == key ]]; then
        choices=$("$program" "$command" --help 2>/dev/null | sed -n 's/^  \([a-z]*\) [A-Z].*/\1/p')
    elif [[ $previous == --compression ]]; then
        choices='zstd none'
    elif [[ $previous == --code ]]; then
        choices="auto $codes"
    elif [[ $previous == explain ]]; then
        choices=$codes
    elif [[ $previous == --set || ($command == set && $COMP_CWORD -gt 2 && $previous != =) ]]; then
        choices=$keys
    elif [[ $previous == --weights && $command != explain ]]; then
        choices=auto
    elif [[ $previous == -o ]]; then
        choices='ro rw follow remount degraded takeover allow_other allow_root owner_only noatime relatime strictatime'
    fi
    # With no match, the shell completes a file name.
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
    if [[ ${COMPREPLY[0]:-} == *[:=] ]]; then
        compopt -o nospace 2>/dev/null || true
    fi
}

complete -o default -F _galloper galloper
