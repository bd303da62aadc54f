"""Restrict the current process, permanently, to what a submitted policy or application needs.

Landlock limits its files and seccomp its system calls. Neither needs root or a user namespace,
which Ubuntu restricts.
"""

import ctypes
import errno
import importlib.util
import math
import os
import resource
import signal
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers.errors import SetupError
from testbed.sandbox import processor

NOBODY = 65534

_PR_SET_PDEATHSIG = 1
_SYSTEM = ("/lib", "/lib64", "/usr/lib", "/usr/lib64", "/etc/ld.so.cache", "/dev/urandom")
_CALLS = """
    read readv pread64 write writev pwrite64 lseek close dup dup2 dup3 fsync ftruncate
    stat lstat fstat newfstatat statx access faccessat faccessat2 readlink readlinkat
    getcwd getdents64 unlink unlinkat rename renameat
    brk mmap mremap munmap mprotect madvise futex
    rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack restart_syscall exit exit_group
    clock_gettime clock_getres gettimeofday time times getrusage setitimer getitimer alarm
    nanosleep clock_nanosleep select pselect6 poll ppoll sched_yield sched_getaffinity
    getpid gettid getuid geteuid getgid getegid getgroups getresuid getresgid
    getrandom sysinfo uname
"""
"""The allowed system calls. None opens a socket, starts a process or a thread, sends a signal,
or changes a file's owner or mode."""
_APPLICATION_CALLS = "recvfrom sendto shutdown set_robust_list rseq"
"""An OpenFlow application may also use the connections that it has, and run threads."""
_APPLICATION_PACKAGES = ("controllers", "mplslab", "testbed")
_CLONE_THREAD = 0x10000
_STACK_BYTES = 1 << 20
_MOST_TASKS = 4096
"""Linux counts the threads of all processes of `nobody` together."""


@dataclass(frozen=True)
class ResourceLimits:
    """Times count computing and sleeping, but not waiting for a busy processor."""

    answer_s: float = 5.0
    total_s: float = 60.0
    memory_bytes: int = 1 << 30
    file_bytes: int = 4 << 20
    files: int = 64


def confined_environment(home: Path) -> dict[str, str]:
    """All the variables that a process for submitted code gets."""
    return {
        **dict.fromkeys(("HOME", "TMPDIR"), str(home)),
        **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "PYTHONUTF8"), "1"),
        **{name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ},
        **processor.settings(),
        "MALLOC_ARENA_MAX": "1",  # Or each thread would reserve 64 MiB of the limit on memory.
        "PYTHONHASHSEED": "0",  # Or the order of a set would change a grade between runs.
    }


def confine_application(limits: ResourceLimits, hidden: Sequence[Path], trusted: bool) -> list[str]:
    """Confine this process, which must have one thread so far. Return `unconfined_notes`."""
    packages = [Path(importlib.import_module(name).__path__[0]) for name in _APPLICATION_PACKAGES]
    threading.stack_size(_STACK_BYTES)
    return unconfined_notes(confine(limits, packages, hidden, application=True), trusted)


def unconfined_notes(missing: Sequence[str], trusted: bool) -> list[str]:
    """Notes on the restrictions that are `missing`. Unless the code is `trusted`, none may be."""
    if not missing:
        return []
    cannot = f"this machine cannot {', or '.join(missing)}"
    if not trusted:
        raise SetupError(
            f"the submitted code was not run, because {cannot}. "
            "If it is your own, or you trust it, add --unconfined"
        )
    return [f"The code ran unconfined: {cannot}."]


def confine(
    limits: ResourceLimits,
    packages: Sequence[Path],
    hidden: Sequence[Path],
    application: bool = False,
) -> list[str]:
    """Confine this process, and return the restrictions that this machine cannot apply.

    The process can then write in its working directory. It can read that, Python's libraries and
    `packages`, but nothing in `hidden`.
    """
    libraries = [*_python_libraries(), *packages]
    missing = _limit_resources(limits, application)
    if sys.platform != "linux":
        _drop_root()
        return [*missing, "keep it from files, the network and other processes (that needs Linux)"]
    handles = {each: os.open(each, os.O_PATH) for each in libraries}
    calls = None
    try:
        calls = _call_filter(application)
    except (ImportError, OSError, RuntimeError):
        missing.append("keep it from the network and other processes (that needs libseccomp)")
    if not _limit_files(libraries, hidden):
        missing.append("keep it from other files (that needs Landlock, in Linux 5.13 or later)")
    if _drop_root():
        _import_through(handles)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # Only now: setuid clears it.
    try:
        if calls:
            calls.load()
    except OSError:
        missing.append("keep it from the network and other processes (that needs seccomp)")
    if importlib.util.find_spec("networkx") is None:
        raise SetupError("submitted code runs as `nobody`, who may not read Python's libraries")
    return missing


def _python_libraries() -> list[Path]:
    """The library folders only. `sys.path` may also have the working directory or a checkout."""
    standard = [Path(sysconfig.get_path("stdlib")), Path(sys.base_prefix, "lib")]
    added = [Path(each) for each in sys.path if each.endswith(("site-packages", "dist-packages"))]
    return [each for each in (*added, *standard) if each.is_dir()]


def _limit_resources(limits: ResourceLimits, application: bool) -> list[str]:
    missing = []
    for_threads = (
        ("threads", resource.RLIMIT_NPROC, _MOST_TASKS),
        ("time", resource.RLIMIT_CPU, math.ceil(time.process_time() + limits.total_s)),
    )
    for what, kind, most in (
        ("memory", resource.RLIMIT_AS, limits.memory_bytes),
        ("file size", resource.RLIMIT_FSIZE, limits.file_bytes),
        ("open files", resource.RLIMIT_NOFILE, limits.files),
        ("core dumps", resource.RLIMIT_CORE, 0),
        *(for_threads if application else ()),
    ):
        if (hard := resource.getrlimit(kind)[1]) != resource.RLIM_INFINITY:
            most = min(most, hard)
        try:
            resource.setrlimit(kind, (most, most))
        except (OSError, ValueError):
            missing.append(f"limit its {what}")
    return missing


def _drop_root() -> bool:
    if os.geteuid() != 0:
        return False
    try:
        os.chown(".", NOBODY, NOBODY)
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)
    except OSError as error:
        raise SetupError(f"cannot run submitted code as `nobody`: {error.strerror}") from None
    return True


def _import_through(handles: dict[Path, int]) -> None:
    """Let `nobody` import libraries under a private home, such as /root, by open descriptors."""
    unreachable = {path: handle for path, handle in handles.items() if not os.access(path, os.X_OK)}

    def moved(entry: str) -> str:
        for path, handle in unreachable.items():
            if Path(entry).is_relative_to(path):
                return f"/proc/self/fd/{handle}/{Path(entry).relative_to(path)}"
        return entry

    sys.path[:] = map(moved, sys.path)
    for module in list(sys.modules.values()):
        if isinstance(folders := vars(module).get("__path__"), list):
            folders[:] = map(moved, folders)


def _limit_files(libraries: Sequence[Path], hidden: Sequence[Path]) -> bool:
    try:
        from landlock import FSAccess, LandlockError, Ruleset
    except ImportError:
        return False
    try:
        rules = Ruleset()
        for root in [*libraries, *filter(Path.exists, map(Path, _SYSTEM))]:
            if root.is_dir():
                rules.allow(root, rules=FSAccess.READ_DIR)
            for path in _all_but(root.resolve(), *(each.resolve() for each in hidden)):
                with suppress(FileNotFoundError, PermissionError):
                    rules.allow(path, rules=FSAccess.READ_FILE)
        writing = FSAccess.all_file() & ~FSAccess.EXECUTE
        rules.allow(os.devnull, rules=writing)
        in_folder = FSAccess.READ_DIR | FSAccess.MAKE_REG | FSAccess.REMOVE_FILE
        rules.allow(".", rules=writing | in_folder)
        rules.apply()
    except (LandlockError, OSError):
        return False
    return True


def _all_but(path: Path, *hidden: Path) -> Iterator[Path]:
    """Paths that cover all of `path` except `hidden`. Landlock has no rule that denies."""
    if not any(each.is_relative_to(path) for each in hidden):
        yield path
    elif path not in hidden:
        for child in path.iterdir():
            if not child.is_symlink():
                yield from _all_but(child, *hidden)


def _call_filter(application: bool) -> Any:
    import fcntl
    import termios

    import pyseccomp as seccomp

    # After EACCES, unlike EPERM, Python falls back on another system call.
    calls = seccomp.SyscallFilter(seccomp.ERRNO(errno.EACCES))

    def allow(name: str, *conditions: object) -> None:
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, name) >= 0:
            calls.add_rule(seccomp.ALLOW, name, *conditions)

    for name in _CALLS.split():
        allow(name)
    # Before Linux 6.2, Landlock lets a file that is opened for reading be truncated.
    harmless = (os.O_TRUNC, 0), (os.O_ACCMODE, os.O_WRONLY), (os.O_ACCMODE, os.O_RDWR)
    for name, flags in (("open", 1), ("openat", 2)):
        for mask, value in harmless:
            allow(name, seccomp.Arg(flags, seccomp.MASKED_EQ, mask, value))
    for command in (fcntl.F_GETFD, fcntl.F_SETFD, fcntl.F_GETFL, fcntl.F_DUPFD_CLOEXEC):
        allow("fcntl", seccomp.Arg(1, seccomp.EQ, command))
    allow("prlimit64", seccomp.Arg(2, seccomp.EQ, 0))  # To read a limit.
    if application:
        for name in _APPLICATION_CALLS.split():
            allow(name)
        allow("ioctl", seccomp.Arg(1, seccomp.EQ, termios.FIONBIO))
        allow("clone", seccomp.Arg(0, seccomp.MASKED_EQ, _CLONE_THREAD, _CLONE_THREAD))
        # A filter cannot read the flags of clone3. After ENOSYS, the C library uses clone.
        if seccomp.resolve_syscall(seccomp.Arch.NATIVE, "clone3") >= 0:
            calls.add_rule(seccomp.ERRNO(errno.ENOSYS), "clone3")
    return calls
