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


@contextmanager
def running(*words: str | Path) -> Iterator[None]:
    process = subprocess.Popen([str(word) for word in words], stderr=subprocess.DEVNULL)
    yield
    process.terminate()
    process.wait()


def configure_ssh() -> None:
    here = Path().absolute()
    run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key")
    os.mkdir("/run/sshd")
    Path("sshd_config").write_text(
        f"HostKey {here}/key\nAuthorizedKeysFile {here}/key.pub\nStrictModes no\nUsePAM no\nPidFile none\n"
        f"SetEnv PATH={os.environ['GALLOPER_BUILD']}:/usr/bin:/bin HOME={here}\nSubsystem sftp internal-sftp\n")
    Path("ssh_config").write_text(
        f"IdentityFile {here}/key\nUserKnownHostsFile /dev/null\nStrictHostKeyChecking no\nLogLevel ERROR\n"
        "BatchMode yes\nKexAlgorithms curve25519-sha256\nCiphers aes128-gcm@openssh.com\n")


def plug_into_switch(space: str | None, name: str, address: int) -> None:
    """Gives a namespace, or this one, a link called `wire`."""
    inside = ["-n", space] if space else []
    run("ip", *inside, "link", "add", "wire", "type", "veth", "peer", "name", name, "netns", "switch")
    run("ip", "-n", "switch", "link", "set", name, "master", "switch", "up")
    run("ip", *inside, "address", "add", f"10.77.0.{address}/24", "dev", "wire")
    run("ip", *inside, "link", "set", "wire", "up")


def start_servers(stack: ExitStack) -> list[str]:
    """Returns each one's `shell`."""
    config = Path("ssh_config").absolute()
    run("ip", "netns", "add", "switch")
    run("ip", "-n", "switch", "link", "add", "name", "switch", "up", "type", "bridge")
    plug_into_switch(None, "repairer", 254)
    for number in range(1, SERVERS + 1):
        run("ip", "netns", "add", f"server{number}")
        plug_into_switch(f"server{number}", f"to{number}", number)
        stack.enter_context(running("nsenter", f"--net=/run/netns/server{number}", "/usr/sbin/sshd", "-D", "-f",
                                    Path("sshd_config").absolute()))
    shells = [f"ssh -F {config} 10.77.0.{number}" for number in range(1, SERVERS + 1)]
    for shell in shells:
        wait_for(lambda: output(*shell.split(), "echo", "up", allowed=(0, 255)))
    return shells


def received() -> int:
    return int(json.loads(output("ip", "-json", "-stats", "link", "show", "wire"))[0]["stats64"]["rx"]["bytes"])


def rebuild(code: str, shells: list[str], options: Options, samples: Samples) -> None:
    folder = Path(code.replace(":", "-").replace(",", "-"))
    mounts, remotes, settings = numbered(folder, SERVERS), numbered(folder / "remote", SERVERS), []
    for shell, mount, remote in zip(shells, mounts, remotes):
        mount.mkdir(parents=True)
        remote.mkdir(parents=True)
        run("sshfs", "-F", shell.split()[2], f"{shell.split()[3]}:{remote}", mount)
        settings += ["--set", f"{mount.name}.shell={shell}", "--set", f"{mount.name}.remote_path={remote}"]
    pool = Pool(folder, mounts, "--code", code, "--set", "io_timeout=60s", *settings)
    pool.mount()
    write_file(pool.mountpoint / "file", SIZE)
    pool.unmount()
    limit = ["tc", "-n", "switch", "qdisc"]
    for _ in range(options.rounds):
        wipe(mounts[0])
        evict(*mounts)
        run(*limit, "add", "dev", "repairer", "root", "tbf", "rate", LINK, "burst", "256k", "latency", "100ms")
        before = received()
        samples.add(code, "Seconds", seconds(pool.repair))
        samples.add(code, "MiB received", (received() - before) / MIB)
        run(*limit, "delete", "dev", "repairer", "root")
    run("umount", *mounts)


def measure(options: Options) -> None:
    samples = Samples()
    configure_ssh()
    with ExitStack() as stack:
        shells = start_servers(stack)
        for code in CODES:
            rebuild(code, shells, options, samples)
    title = f"Rebuilding {SIZE // 6} MiB over a link of {LINK}/s"
    print_table(title, ["Code", "Seconds", "MiB received", "Speed-up"], [
        [code, samples.cell(code, "Seconds"), samples.cell(code, "MiB received"),
         f"{samples.median(CODES[0], 'Seconds') / samples.median(code, 'Seconds'):.2f}x"] for code in CODES])
