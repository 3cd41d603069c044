"""This module mounts a disk that is small enough to fill."""

import contextlib
import errno
import subprocess
import tempfile
from pathlib import Path

import pytest


@contextlib.contextmanager
def small_disk(megabytes):
    """Yield the folder of an empty disk, or skip the test where we may not mount one."""
    with tempfile.TemporaryDirectory(prefix="callwarden-disk-") as folder:
        mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=700", "tmpfs", folder]
        if (done := subprocess.run(mount, capture_output=True, text=True)).returncode:
            pytest.skip(f"Mounting a tmpfs is not permitted here: {done.stderr.strip()}")
        try:
            yield Path(folder)
        finally:
            # A lazy unmount succeeds even if a process still has a file open.
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextlib.contextmanager
def filled(disk):
    """Take all of a small disk's free space."""
    assert disk.is_mount()
    ballast = disk / "ballast"
    try:
        with ballast.open("wb", buffering=0) as file, pytest.raises(OSError) as full:  # noqa: PT011
            while True:
                file.write(bytes(2**20))
        assert full.value.errno == errno.ENOSPC
        yield
    finally:
        ballast.unlink()
