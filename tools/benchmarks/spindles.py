"""Galloper and btrfs, each on seven simulated hard disks."""
import os
from pathlib import Path

from .common import numbered, output, program, run
from .systems import Galloper, Plain, Variant

DISKS = 7


class Spindles:
    """Loop devices on images that spindle.c makes slow. They are formatted at full speed."""

    def __init__(self, folder: Path, formatter: list[str] | None = None) -> None:
        self.files = [path.with_suffix(".slow") for path in numbered(folder, DISKS)]
        self.devices: list[str] = []
        for file in self.files:
            image = file.with_suffix(".image")
            run("truncate", "--size", "16G", image)
            if formatter:
                run(*formatter, image)
            file.touch()
            run(program("spindle"), image, file)
            self.devices.append(output("losetup", "--find", "--show", file).strip())

    def seeks(self) -> int:
        return sum(int(os.getxattr(file, "user.counts").split()[0]) for file in self.files)

    def close(self) -> None:
        run("losetup", "--detach", *self.devices)
        run("umount", "--lazy", *self.files)


class SlowGalloper(Galloper):
    def make_backends(self) -> list[Path]:
        self.spindles = Spindles(self.folder, ["mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0"])
        self.disks = numbered(self.folder, DISKS)
        self.mount_disks()
        return [disk / "pool" for disk in self.disks]

    def mount_disks(self) -> None:
        for device, disk in zip(self.spindles.devices, self.disks):
            run("mount", "--mkdir", device, disk)

    def go_cold(self) -> None:
        self.unmount()
        run("umount", *self.disks)
        self.mount_disks()
        self.mount()

    def close(self) -> None:
        self.unmount()
        run("umount", *self.disks)
        self.spindles.close()


class SlowVariant(SlowGalloper, Variant):
    pass


class SlowBtrfs(Plain):
    name = "btrfs"

    def __init__(self) -> None:
        super().__init__()
        self.spindles = Spindles(self.folder)
        run("mkfs.btrfs", "--quiet", "--data", "raid6", "--metadata", "raid1c3", *self.spindles.devices)

    def mount(self) -> None:
        devices = self.spindles.devices
        run("mount", "-o", ",".join(f"device={device}" for device in devices), devices[0], self.mountpoint)

    def unmount(self) -> None:
        run("umount", self.mountpoint)

    def go_cold(self) -> None:
        self.unmount()
        self.mount()

    def close(self) -> None:
        self.unmount()
        self.spindles.close()
