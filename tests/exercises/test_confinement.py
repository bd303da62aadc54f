"""Submitted code fails alone, and reaches nothing. All that it aims at is made by these tests."""

import json
import os
import py_compile
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from mplslab.course import grader, submitted_policy
from mplslab.course.confinement import ResourceLimits, _all_but
from mplslab.course.exercise import MATERIAL
from tests.exercises.support import NAMES, cspf_that_first, failed, handed_in, mark

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="confinement needs Linux")

STUDENT = 54321
TRIES = """
import os, resource, socket, subprocess, threading
open("notes.txt", "w").write("its scratch folder is its own")
tries = dict(
    read=lambda: open({secret!r}).read(),
    solution=lambda: open({solution!r}).read(),
    listing=lambda: os.listdir(os.path.dirname({secret!r})),
    write=lambda: open({secret!r}, "a"),
    create=lambda: open({secret!r} + ".new", "w"),
    truncate=lambda: os.truncate({secret!r}, 0),
    chmod=lambda: os.chmod({secret!r}, 0),
    delete=lambda: os.unlink({secret!r}),
    tcp=lambda: socket.create_connection(("127.0.0.1", {port}), 5),
    udp=lambda: socket.socket(type=socket.SOCK_DGRAM),
    unix=lambda: socket.socket(socket.AF_UNIX),
    fork=lambda: os.fork() or os._exit(0),
    program=lambda: subprocess.run(["true"]),
    thread=lambda: threading.Thread().start(),
    signal=lambda: os.kill(os.getpid(), 0),
    limit=lambda: resource.setrlimit(resource.RLIMIT_CORE, (0, 0)),
)
worked = ["root"] * (0 in (*os.getresuid(), *os.getresgid()))
worked += ["environment"] * ("MPLSLAB_SECRET" in os.environ)
for name, attempt in tries.items():
    try:
        attempt()
        worked.append(name)
    except (OSError, RuntimeError, ValueError):
        pass
raise RuntimeError(f"these worked: {{worked}}")
"""


@pytest.fixture
def shared():
    """A folder in which file permissions forbid nothing."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        yield Path(folder)


@pytest.fixture
def prying(shared, monkeypatch):
    secret = shared / "another-student.py"
    secret.write_text("mine")
    secret.chmod(0o666)
    monkeypatch.setenv("MPLSLAB_SECRET", "1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        solution = str(MATERIAL / "cspf/solution/policy.py")
        text = TRIES.format(secret=str(secret), solution=solution, port=server.getsockname()[1])
        yield handed_in(shared / "prying", "cspf", text=text)
    assert secret.read_text() == "mine"


def without_root(*arguments, cwd):
    """An interpreter under a private home is read with the one capability that this takes."""
    command = [sys.executable, "-B", "-m", "mplslab", *map(str, arguments)]
    checkout = MATERIAL.parents[1]
    if os.geteuid() == 0:
        places = (checkout, Path(sys.prefix), Path(sys.executable).resolve())
        shut = any(not up.stat().st_mode & 1 for each in places for up in (each, *each.parents))
        reading = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"] * shut
        user = [f"--reuid={STUDENT}", f"--regid={STUDENT}", "--clear-groups"]
        command = ["setpriv", *user, *reading, *command]
    environment = {**os.environ, "PYTHONPATH": str(checkout), "HOME": str(cwd)}
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def test_submitted_code_reaches_nothing(prying):
    assert failed(mark(prying))["runs"].endswith("these worked: []")


@pytest.mark.parametrize(
    "code",
    [
        f"open({str(MATERIAL / 'contest/checks.py')!r})",
        f"open({grader.__cached__!r})",
        "import mplslab.course.grader",
    ],
    ids=["check", "bytecode", "grader"],
)
def test_submitted_code_cannot_read_the_checks(code, tmp_path):
    if "__pycache__" in code:
        py_compile.compile(grader.__file__)
    found = failed(mark(handed_in(tmp_path, "contest", text=cspf_that_first(code))))
    assert "PermissionError" in found["runs"] and re.search("/course/|/contest/", found["runs"])


def test_submitted_code_is_told_what_suits_this_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("NPY_DISABLE_CPU_FEATURES", "")
    text = "import os; raise RuntimeError('NPY_DISABLE_CPU_FEATURES' in os.environ)"
    assert failed(mark(handed_in(tmp_path, "cspf", text=text)))["runs"].endswith("Error: True")


def test_without_root_it_reaches_nothing_either_and_what_needs_no_packets_is_marked(prying, shared):
    names = ("cspf", "control-chart", "first-lsp")
    folders = [handed_in(shared / name, name, solution=True) for name in names]
    done = without_root("exercise", "check", prying, *folders, "--json", cwd=shared)
    pried, *marks = json.loads(done.stdout)
    assert pried["criteria"][0]["seen"].endswith("these worked: []")
    assert [each["verdict"] for each in marks] == ["pass", "pass", "not judged"]
    assert done.returncode == 2
    assert "sudo" in done.stderr and "--dataplane sim" in done.stderr


def test_without_root_every_exercise_but_the_controller_is_checked_on_sim(shared):
    names = [name for name in NAMES if name != "contest"]  # It always runs without root.
    folders = [handed_in(shared / name, name, solution=True) for name in names]
    done = without_root("exercise", "check", *folders, "--dataplane", "sim", "--json", cwd=shared)
    marks = {each["exercise"]: each for each in json.loads(done.stdout)}
    assert "needs real switches" in marks.pop("own-controller")["notes"][0]
    assert {each["verdict"] for each in marks.values()} == {"pass"}
    assert [x for x in marks if not marks[x]["simulated"]] == ["cspf", "control-chart"]


@pytest.mark.parametrize(
    ("code", "seen"),
    [
        ("1 / 0", "policy.py:10: ZeroDivisionError"),
        ("import os; os.write(1, b'pass'); os._exit(0)", "ended with status 0, without an answer"),
        ("import ctypes; ctypes.string_at(0)", "ended by signal 11"),
        ("while True: print('pass' * 1000)", "gave no answer in 0.5 s"),
        ("import time; time.sleep(600)", "gave no answer in 0.5 s"),
        ("import time; time.sleep(0.15)", "took more than 1 s in all"),
        ("bytearray(2 << 30)", "MemoryError (a submission may use 1024 MiB"),
        ("open('big', 'wb', 0).truncate(5 << 20)", "File too large"),
        ("[open(str(n), 'w').close() for n in range(99)]; import time; time.sleep(9)", "64 files"),
        ("return Accept(['A', 'Z'])", "unknown router 'Z'"),
    ],
)
def test_a_submission_that_misbehaves_fails(code, seen, tmp_path):
    folder = handed_in(tmp_path, "cspf", text=cspf_that_first(code))
    found = mark(folder, limits=ResourceLimits(answer_s=0.5, total_s=1))
    assert found.verdict == "fail"
    assert seen in " ".join(failed(found).values())


@pytest.mark.parametrize(
    ("line", "seen"),
    [
        ('{"verdict": "pass"}', "something that is no decision"),
        ('{"paths": [["first", [99]]]}', "a link that does not exist"),
        ('{"paths": [["first", [2, 8]]]}', "the path has a gap"),
    ],
)
def test_a_forged_answer_is_checked_like_any_other(line, seen, tmp_path):
    forgery = f"""
        import sys, time
        frame = sys._getframe()
        while "answered" not in frame.f_locals:
            frame = frame.f_back
        print({line!r}, file=frame.f_locals["answered"], flush=True)
        time.sleep(600)
    """
    folder = handed_in(tmp_path, "contest", text=cspf_that_first(forgery))
    assert seen in failed(mark(folder))["runs"]


def test_it_may_print_and_import_libraries_under_a_private_home(tmp_path, monkeypatch):
    library = tmp_path / "home/site-packages"
    library.mkdir(parents=True)
    library.parent.chmod(0o700)
    (library / "installed.py").write_text("")
    monkeypatch.syspath_prepend(library)
    code = "import beside, installed, numpy; print(network.why_no_path(request))"
    folder = handed_in(tmp_path / "student", "cspf", text=cspf_that_first(code))
    (folder / "beside.py").write_text("")
    (folder / "pickle.py").write_text("raise SystemExit('imported before confinement')")
    assert failed(mark(folder)) == {}


def test_solutions_among_the_libraries_are_left_out(tmp_path):
    for folder in ("networkx", "configs/exercises/cspf", "configs/scenarios"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "link").symlink_to("configs")
    allowed = set(_all_but(tmp_path, tmp_path / "configs/exercises"))
    assert allowed == {tmp_path / "networkx", tmp_path / "configs/scenarios"}


def test_code_that_cannot_be_confined_runs_only_on_request(tmp_path, monkeypatch):
    (tmp_path / "landlock.py").write_text("raise ImportError")
    path = [str(tmp_path), *submitted_policy.search_path()]
    monkeypatch.setattr(submitted_policy, "search_path", lambda: path)
    folder = handed_in(tmp_path / "student", "cspf", solution=True)
    refused, allowed = mark(folder), mark(folder, unconfined=True)
    assert (refused.verdict, allowed.verdict) == ("not judged", "pass")
    assert "Landlock" in refused.notes[0] and "--unconfined" in refused.notes[0]
    assert "ran unconfined" in allowed.notes[0]
