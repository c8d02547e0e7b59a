"""Rebuilding one backend across a slow link, with real servers: sshd, sshfs and helpers by ssh."""
import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .common import (MIB, Options, Pool, Samples, evict, numbered, output, print_table, run, seconds, wait_for, wipe,
                     write_file)

SERVERS = 12
SIZE = 384
LINK = "100mbit"
CODES = ["rs:6,6", "msr:6,6"]
OUR_PORT, OUR_NUMBER = "ours", 254


@contextmanager
def running(*words: str | Path) -> Iterator[None]:
    process = subprocess.Popen([str(word) for word in words], stderr=subprocess.DEVNULL)
    yield
    process.terminate()
    process.wait()


def configure_ssh() -> None:
    here = Path().absolute()
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key")
    os.makedirs("/run/sshd", exist_ok=True)
    Path("sshd_config").write_text(
        f"HostKey {here}/key\nAuthorizedKeysFile {here}/key.pub\nStrictModes no\nUsePAM no\nPidFile none\n"
        f"SetEnv PATH={os.environ['GALLOPER_BUILD']}:/usr/bin:/bin HOME={here}\nSubsystem sftp internal-sftp\n")
    Path("ssh_config").write_text(
        f"IdentityFile {here}/key\nUserKnownHostsFile /dev/null\nStrictHostKeyChecking no\nLogLevel ERROR\n"
        "BatchMode yes\nKexAlgorithms curve25519-sha256\nCiphers aes128-gcm@openssh.com\n")


def plug_into_switch(space: str | None, port: str, number: int) -> None:
    """Gives a namespace, or this one, a link called `wire`."""
    where = ["-n", space] if space else []
    run("ip", *where, "link", "add", "wire", "type", "veth", "peer", "name", port, "netns", "switch")
    run("ip", "-n", "switch", "link", "set", port, "master", "switch", "up")
    run("ip", *where, "address", "add", f"{address(number)}/24", "dev", "wire")
    run("ip", *where, "link", "set", "wire", "up")


def address(number: int) -> str:
    return f"10.77.0.{number}"


def inside(space: str | None) -> list[str]:
    """What runs a command in that namespace, or in this one."""
    return ["nsenter", f"--net=/run/netns/{space}"] if space else []


def add_namespace(stack: ExitStack, space: str) -> None:
    run("ip", "netns", "add", space)
    stack.callback(run, "ip", "netns", "delete", space)


def add_host(stack: ExitStack, space: str, number: int) -> None:
    """Its port on the switch has its name."""
    add_namespace(stack, space)
    plug_into_switch(space, space, number)


def start_sshd(stack: ExitStack, space: str | None, number: int) -> str:
    """Returns its `shell`."""
    stack.enter_context(running(*inside(space), "/usr/sbin/sshd", "-D", "-f", Path("sshd_config").absolute()))
    shell = f"ssh -F {Path('ssh_config').absolute()} {address(number)}"
    wait_for(lambda: output(*shell.split(), "echo", "up", allowed=(0, 255)))
    return shell


def start_servers(stack: ExitStack, count: int) -> list[str]:
    """Returns each one's `shell`."""
    configure_ssh()
    add_namespace(stack, "switch")
    run("ip", "-n", "switch", "link", "add", "name", "switch", "up", "type", "bridge")
    plug_into_switch(None, OUR_PORT, OUR_NUMBER)
    stack.callback(run, "ip", "link", "delete", "wire")
    for number in range(1, count + 1):
        add_host(stack, f"server{number}", number)
    return [start_sshd(stack, f"server{number}", number) for number in range(1, count + 1)]


def mount_remote(shell: str, remote: Path, mount: Path, space: str | None = None, options: str = "rw") -> None:
    for directory in mount, remote:
        directory.mkdir(parents=True, exist_ok=True)
    run(*inside(space), "sshfs", "-o", options, "-F", shell.split()[2], f"{shell.split()[3]}:{remote}", mount)


@contextmanager
def limited(port: str) -> Iterator[None]:
    """Slows what the host at that port receives."""
    qdisc = ["tc", "-n", "switch", "qdisc"]
    run(*qdisc, "add", "dev", port, "root", "tbf", "rate", LINK, "burst", "256k", "latency", "100ms")
    yield
    run(*qdisc, "delete", "dev", port, "root")


def received() -> int:
    return int(json.loads(output("ip", "-json", "-stats", "link", "show", "wire"))[0]["stats64"]["rx"]["bytes"])


def rebuild(code: str, shells: list[str], options: Options, samples: Samples) -> None:
    folder = Path(code.replace(":", "-").replace(",", "-"))
    mounts, remotes, settings = numbered(folder, SERVERS), numbered(folder / "remote", SERVERS), []
    for shell, mount, remote in zip(shells, mounts, remotes):
        mount_remote(shell, remote, mount)
        settings += ["--set", f"{mount.name}.shell={shell}", "--set", f"{mount.name}.remote_path={remote}"]
    pool = Pool(folder, mounts, "--code", code, "--set", "io_timeout=60s", *settings)
    pool.mount()
    write_file(pool.mountpoint / "file", SIZE)
    pool.unmount()
    for _ in range(options.rounds):
        wipe(mounts[0])
        evict(*mounts)
        with limited(OUR_PORT):
            before = received()
            samples.add(code, "Seconds", seconds(pool.repair))
            samples.add(code, "MiB received", (received() - before) / MIB)
    run("umount", *mounts)


def measure(options: Options) -> None:
    samples = Samples()
    with ExitStack() as stack:
        shells = start_servers(stack, SERVERS)
        for code in CODES:
            rebuild(code, shells, options, samples)
    title = f"Rebuilding {SIZE // 6} MiB over a link of {LINK}/s"
    print_table(title, ["Code", "Seconds", "MiB received", "Speed-up"], [
        [code, samples.cell(code, "Seconds"), samples.cell(code, "MiB received"),
         f"{samples.median(CODES[0], 'Seconds') / samples.median(code, 'Seconds'):.2f}x"] for code in CODES])
