"""Sandbox this process for good, as far as the system allows, before it reads an untrusted file.

Linux offers all of it: Landlock keeps the process to one folder, and a seccomp filter denies it
new processes and sockets. Elsewhere only the bare environment and the resource limits hold.
This file imports nothing of the package, so that Gmsh's process starts quickly.
"""

import contextlib
import ctypes
import os
import platform
import resource
import struct
import sys
from collections.abc import Iterable
from errno import ENOSYS, EPERM
from pathlib import Path

_MAX_FILE_BYTES = 4_000_000_000
_SET_SECCOMP, _SET_NO_NEW_PRIVILEGES = 22, 38
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_WRITE_FILE, _READ_FILE, _READ_FOLDER = 2, 4, 8
_REMOVE_FILE, _MAKE_FILE, _TRUNCATE = 1 << 5, 1 << 8, 1 << 14
#: For each processor: its mark in a filter, the number of `clone`, and those of the calls denied:
#: execve, execveat, socket, ptrace, kill, and fork and vfork where it has them.
_CALLS = {
    "x86_64": (0xC000003E, 56, (59, 322, 41, 101, 62, 57, 58)),
    "aarch64": (0xC00000B7, 220, (221, 281, 198, 117, 129)),
}
_CLONE3, _CLONE_THREAD, _X32_CALLS = 435, 0x10000, 0x40000000


def confine(folder: Path, readable: Iterable[Path], seconds: float, memory: float) -> set[str]:
    """Keep this process to `folder`, except for reading in `readable`, and limit its resources.

    `memory` is in bytes. Return the set of "files" and "processes" that the kernel now guards.
    """
    os.environ.clear()
    _limit(resource.RLIMIT_CORE, 0)
    _limit(resource.RLIMIT_CPU, int(seconds) + 10)
    _limit(resource.RLIMIT_FSIZE, _MAX_FILE_BYTES)
    _limit(resource.RLIMIT_DATA, int(memory))
    guarded = set()
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        if _call(libc.prctl, _SET_NO_NEW_PRIVILEGES, 1, 0, 0, 0) == 0:
            guarded |= {"files"} if _keep_to(libc, folder, readable) else set()
            guarded |= {"processes"} if _deny_processes(libc) else set()
    if "processes" not in guarded:
        _limit(resource.RLIMIT_NPROC, 0)
    return guarded


def _limit(kind: int, most: int) -> None:
    soft, _ = resource.getrlimit(kind)
    most = most if soft == resource.RLIM_INFINITY else min(most, soft)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(kind, (most, most))


def _call(function: "ctypes._NamedFuncPointer", *arguments: int | bytes | None) -> int:
    """Return the result of a C function, which is given integers as longs."""
    return int(function(*(ctypes.c_long(a) if isinstance(a, int) else a for a in arguments)))


def _keep_to(libc: ctypes.CDLL, folder: Path, readable: Iterable[Path]) -> bool:
    """Restrict access to files with Landlock, and return whether that succeeded."""
    version = _call(libc.syscall, _CREATE_RULESET, None, 0, 1)
    if version < 1:
        return False
    # Each version of Landlock knows more rights; whichever it knows and no rule grants is denied.
    known = (1 << {1: 13, 2: 14, 3: 15, 4: 15}.get(version, 16)) - 1
    rules = _call(libc.syscall, _CREATE_RULESET, struct.pack("Q", known), 8, 0)
    if rules < 0:
        return False
    read = _READ_FILE | _READ_FOLDER
    write = read | _WRITE_FILE | _REMOVE_FILE | _MAKE_FILE | _TRUNCATE
    for path, rights in [(folder, write), *((path, read) for path in readable)]:
        place = os.open(path, os.O_PATH)
        _call(libc.syscall, _ADD_RULE, rules, 1, struct.pack("=Qi", rights & known, place), 0)
        os.close(place)
    done = _call(libc.syscall, _RESTRICT_SELF, rules, 0) == 0
    os.close(rules)
    return done


def _deny_processes(libc: ctypes.CDLL) -> bool:
    """Deny new processes and sockets with a seccomp filter, and return whether that succeeded."""
    if platform.machine() not in _CALLS or sys.maxsize < 2**32:
        return False
    processor, clone, denied = _CALLS[platform.machine()]
    load, if_equal, if_at_least, if_any_bit, answer = 0x20, 0x15, 0x35, 0x45, 0x06
    allow, fail = 0x7FFF0000, 0x50000
    deny = (answer, 0, 0, fail | EPERM)
    # An instruction is its code, how many to skip if true and if false, and its operand.
    program = [(load, 0, 0, 4), (if_equal, 1, 0, processor), deny]
    program += [(load, 0, 0, 0), (if_at_least, 0, 1, _X32_CALLS), deny]
    for number in denied:
        program += [(if_equal, 0, 1, number), deny]
    # A filter cannot see the flags of clone3. Told that there is none, libc falls back on clone,
    # which may make a thread and nothing else.
    program += [(if_equal, 0, 1, _CLONE3), (answer, 0, 0, fail | ENOSYS)]
    program += [(if_equal, 0, 3, clone), (load, 0, 0, 16), (if_any_bit, 1, 0, _CLONE_THREAD), deny]
    program += [(answer, 0, 0, allow)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in program))
    header = struct.pack("HP", len(program), ctypes.addressof(code))
    return _call(libc.prctl, _SET_SECCOMP, 2, header, 0, 0) == 0
