"""Start, restart and stop child processes, so that none is left behind."""

import contextlib
import ctypes
import os
import resource
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import psutil

_POLL_S = 0.05
_RESTART_PAUSE_S = 1.0
_PR_SET_PDEATHSIG = 1
_MANY_FILES = 65_536


class CannotStart(Exception):
    """A process cannot start. The message names the cause, for the operator."""


@dataclass(frozen=True)
class ProcessSpec:
    name: str
    command: list[str]
    stop_signal: signal.Signals = signal.SIGTERM
    grace_s: float = 5
    log: Path | None = None
    before_start: Callable[[], None] = lambda: None
    # Further arguments for Popen.
    options: dict[str, Any] = field(default_factory=dict)


def python_process(name: str, module: str, *arguments: str, **more: Any) -> ProcessSpec:
    # -P keeps the working directory off the path, where a folder could shadow our packages.
    return ProcessSpec(name, [sys.executable, "-P", "-m", module, *arguments], **more)


@dataclass
class _Child:
    spec: ProcessSpec
    process: subprocess.Popen[bytes]
    started: float


class Supervisor:
    """A supervisor owns child processes.

    Use it from the main thread, because Linux ties each child's life to the thread that started it.
    """

    def __init__(self, run_folder: Path) -> None:
        self._run_folder = run_folder
        self._children: dict[str, _Child] = {}

    def __enter__(self) -> Self:
        for pid_file in self._run_folder.glob("*.pid"):
            _end_leftover(pid_file)
        return self

    def __exit__(self, *_: object) -> None:
        for name in reversed(list(self._children)):
            self._stop(self._children.pop(name))

    def start(self, spec: ProcessSpec) -> None:
        spec.before_start()
        with spec.log.open("ab") if spec.log else contextlib.nullcontext(sys.stderr) as output:
            process = subprocess.Popen(
                spec.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                # Ctrl-C reaches only us, and we stop the parts in a safe order.
                start_new_session=True,
                preexec_fn=die_with_parent(spec.stop_signal),
                **spec.options,
            )
        self._children[spec.name] = _Child(spec, process, time.monotonic())
        born = psutil.Process(process.pid).create_time()
        self._pid_file(spec).write_text(f"{process.pid} {born} {spec.stop_signal.value}")

    def wait_until(self, ready: Callable[[], bool], what: str, *, timeout_s: float = 90) -> None:
        deadline = time.monotonic() + timeout_s
        while not ready():
            for child in self._children.values():
                if child.process.poll() is not None:
                    log = child.spec.log
                    cause = log.read_text(errors="replace")[-1500:] if log else "See above."
                    raise CannotStart(f"{child.spec.name} stopped while starting.\n{cause}")
            if time.monotonic() > deadline:
                raise CannotStart(f"{what} was not ready after {timeout_s:g} s.")
            time.sleep(_POLL_S)

    def keep_running(self) -> None:
        """Restart whatever stops, until a signal interrupts us."""
        while True:
            time.sleep(4 * _POLL_S)
            for child in list(self._children.values()):
                age = time.monotonic() - child.started
                if child.process.poll() is not None and age > _RESTART_PAUSE_S:
                    print(f"{child.spec.name} stopped; starting it again.", file=sys.stderr)
                    kill_group(child.process.pid)
                    self.start(child.spec)

    def _stop(self, child: _Child) -> None:
        child.process.send_signal(child.spec.stop_signal)
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.process.wait(child.spec.grace_s)
        kill_group(child.process.pid)
        child.process.wait()
        self._pid_file(child.spec).unlink(missing_ok=True)

    def _pid_file(self, spec: ProcessSpec) -> Path:
        return self._run_folder / f"{spec.name}.pid"


def is_gone(process: psutil.Process) -> bool:
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def allow_many_files() -> None:
    """Raise the limit on open files, which is often 1,024. Each call in flight has its sockets."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _MANY_FILES if hard == resource.RLIM_INFINITY else min(hard, _MANY_FILES)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def die_with_parent(stop_signal: int) -> Callable[[], Any] | None:
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, int(stop_signal))


def kill_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)


def _end_leftover(pid_file: Path) -> None:
    """End a child that a killed supervisor left behind. Its start time proves that it is ours."""
    with contextlib.suppress(ValueError, psutil.NoSuchProcess):
        pid, born, stop_signal = pid_file.read_text().split()
        process = psutil.Process(int(pid))
        if abs(process.create_time() - float(born)) < 0.1:
            process.send_signal(int(stop_signal))
            deadline = time.monotonic() + 3
            while not is_gone(process) and time.monotonic() < deadline:
                time.sleep(_POLL_S)
            kill_group(process.pid)
    pid_file.unlink()
