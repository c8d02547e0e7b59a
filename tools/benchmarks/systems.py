"""The filesystems that are compared, each in a folder of the scratch directory."""
import os
import signal
import subprocess
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .common import Pool, evict, numbered, output, run, wait_for


class Plain:
    """The backing filesystem itself."""

    name = "backing"

    def __init__(self) -> None:
        self.folder = Path(self.name).absolute()
        self.mountpoint = self.folder / "mount"
        self.mountpoint.mkdir(parents=True)
        self.backing = [self.mountpoint]

    def mount(self) -> None:
        pass

    def unmount(self) -> None:
        run("sync", "--file-system", self.mountpoint)

    def close(self) -> None:
        self.unmount()

    def go_cold(self) -> None:
        self.unmount()
        evict(*self.backing)
        self.mount()

    def empty(self) -> None:
        run("rm", "-r", *self.mountpoint.iterdir())
        self.go_cold()


class Bindfs(Plain):
    name = "bindfs"

    def __init__(self) -> None:
        super().__init__()
        self.backing = [self.folder / "files"]
        self.backing[0].mkdir()

    def mount(self) -> None:
        run("bindfs", self.backing[0], self.mountpoint)

    def unmount(self) -> None:
        run("umount", self.mountpoint)
        super().unmount()


class Gocryptfs(Bindfs):
    name = "gocryptfs"

    def __init__(self, key: Path) -> None:
        super().__init__()
        self.command = ["gocryptfs", "-quiet", "-passfile", str(key)]
        run(*self.command, "-init", self.backing[0])

    def mount(self) -> None:
        run(*self.command, self.backing[0], self.mountpoint)


class Btrfs(Plain):
    """RAID 6 on six loop devices."""

    name = "btrfs"

    def __init__(self) -> None:
        super().__init__()
        self.backing = numbered(self.folder, 6)
        run("truncate", "--size", "3G", *self.backing)
        self.devices = [output("losetup", "--find", "--show", image).strip() for image in self.backing]
        run("mkfs.btrfs", "--quiet", "--data", "raid6", "--metadata", "raid1c3", *self.devices)

    def mount(self) -> None:
        options = ",".join(f"device={device}" for device in self.devices)
        run("mount", "-o", options, self.devices[0], self.mountpoint)

    def unmount(self) -> None:
        run("umount", self.mountpoint)

    def close(self) -> None:
        output("umount", self.mountpoint, allowed=(0, 32))
        run("losetup", "--detach", *self.devices)


class Redundant(Plain):
    def two_lost(self) -> Iterator[None]:
        raise NotImplementedError

    @contextmanager
    def degraded(self) -> Iterator[None]:
        yield from self.two_lost()


class Gluster(Redundant):
    """A dispersed 4+2 volume, with its defaults."""

    name = "Gluster"
    host = "127.0.1.1"

    def __init__(self) -> None:
        super().__init__()
        self.backing = numbered(self.folder, 6)
        for state in "/var/lib/glusterd", "/var/log/glusterfs":
            os.makedirs(state, exist_ok=True)
            run("mount", "-t", "tmpfs", "tmpfs", state)
        self.daemon = subprocess.Popen(["glusterd", "--no-daemon"], stderr=subprocess.DEVNULL)
        wait_for(lambda: "No volumes" in output("sh", "-c", "gluster volume list 2>&1", allowed=(0, 1)))
        self.gluster("create", "disperse", "6", "redundancy", "2",
                     *(f"{self.host}:{brick}" for brick in self.backing), "force")
        self.gluster("start")

    def gluster(self, action: str, *words: str) -> str:
        return output("gluster", "--mode=script", "volume", action, "bench", *words)

    def mount(self) -> None:
        run("mount", "-t", "glusterfs", f"{self.host}:/bench", self.mountpoint)

    def unmount(self) -> None:
        run("umount", self.mountpoint)

    def two_lost(self) -> Iterator[None]:
        for pid_file in sorted(Path("/run/gluster/vols/bench").glob("*.pid"))[:2]:
            os.kill(int(pid_file.read_text()), signal.SIGKILL)
        yield
        self.gluster("start", "force")
        wait_for(lambda: self.gluster("status", "detail").count(": Y") == 6)
        self.go_cold()

    def close(self) -> None:
        self.unmount()
        self.gluster("stop")
        self.daemon.terminate()
        self.daemon.wait()


class Galloper(Redundant):
    name = "Galloper"
    options: Sequence[str] = ()

    def __init__(self, other: Path | None = None) -> None:
        """With `other`, that program in place of ours."""
        self.name = "the other" if other else self.name
        super().__init__()
        self.backing = self.make_backends()
        self.pool = Pool(self.folder, self.backing, "--code", "galloper:4,2,1", "--set", "rebuild_after=1d",
                         *self.options, galloper=other or "galloper")

    def make_backends(self) -> list[Path]:
        return numbered(self.folder, 7)

    def mount(self) -> None:
        self.pool.mount()

    def unmount(self) -> None:
        self.pool.unmount()

    def two_lost(self) -> Iterator[None]:
        """Two of one group, which is the costly case."""
        self.unmount()
        for backend in self.backing[:2]:
            backend.rename(backend.with_suffix(".away"))
        self.mount()
        yield
        for backend in self.backing[:2]:
            backend.with_suffix(".away").rename(backend)
        self.pool.repair()


class Variant(Galloper):
    """A pool with a name of its own, and more options for `create`."""

    def __init__(self, name: str, *options: str) -> None:
        self.name, self.options = name, options
        super().__init__()


@contextmanager
def mounted(makers: Sequence[Callable[[], Plain]]) -> Iterator[list[Plain]]:
    with ExitStack() as stack:
        systems = []
        for make in makers:
            systems.append(make())
            stack.callback(systems[-1].close)
            systems[-1].mount()
        yield systems
