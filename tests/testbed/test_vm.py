"""The lab VM, booted for real."""

import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest

from controllers.errors import DataplaneError, LabError
from testbed import vm
from testbed.sandbox.messages import FileChunk, Progress
from testbed.vm import Guest, host
from tests.support import eventually
from tests.testbed import vm_jobs as jobs

pytestmark = [pytest.mark.packets, pytest.mark.vm, pytest.mark.shared_core]

ROOT = Path(__file__).parents[2]
NOBODY = 65534


@pytest.fixture(scope="module", autouse=True)
def qemu() -> None:
    if missing := vm.missing_packages():
        pytest.skip(f"the lab VM needs {', '.join(missing)}")


def is_gone(pid: int) -> bool:
    return not Path(f"/proc/{pid}").exists()


def test_qemu_is_asked_which_processors_it_can_emulate() -> None:
    cpu = host.architecture().emulated_cpu
    assert host._can_emulate(cpu)
    assert not host._can_emulate(f"{cpu},+xop")  # An AMD extension that QEMU has never emulated.


class TestRealTime:
    @pytest.fixture(scope="class")
    @staticmethod
    def guest() -> Iterator[Guest]:
        with ExitStack() as stack:
            guest = Guest()
            # The guest must outlive the thread that entered it.
            thread = threading.Thread(target=stack.enter_context, args=[guest])
            thread.start()
            thread.join()
            yield guest
        assert is_gone(guest.pid)

    def test_a_job_runs_as_root_and_reports_back(
        self, guest: Guest, capsys: pytest.CaptureFixture[str]
    ) -> None:
        heard: list[object] = []
        assert guest.call(jobs.identify, listener=heard.append) == (0, ["lo"])
        assert heard == [Progress("working", 0.5)]
        assert "said in the guest" in capsys.readouterr().err

    def test_long_messages_arrive_whole(self, guest: Guest) -> None:
        data = os.urandom(3_000_000)
        heard: list[object] = []
        assert guest.call(jobs.echo, data, listener=heard.append) == data[::-1]
        assert heard == [FileChunk("copy", data)]

    def test_numpy_computes(self, guest: Guest) -> None:
        code = "import numpy; ones = numpy.ones((50, 50)); print((ones @ ones).sum())"
        assert guest.call(jobs.shell, f"'{sys.executable}' -c '{code}'") == "125000.0\n"

    def test_numpy_sorts_rightly(self, guest):
        code = "import numpy; print(*numpy.array([5, 1, 21, 9, 15, 3, 13, 17, 22, 14]).argsort())"
        assert guest.call(jobs.shell, f"{sys.executable} -c '{code}'") == "1 5 0 3 6 9 4 7 2 8\n"

    def test_openblas_is_set_as_on_the_host_if_qemu_has_such_a_processor(
        self, guest: Guest
    ) -> None:
        core = os.environ.get("OPENBLAS_CORETYPE", "")
        kept = host.accelerator() == "kvm" or host.emulated_cpu()[1]
        assert guest.call(jobs.shell, "echo $OPENBLAS_CORETYPE") == f"{core * kept}\n"

    def test_an_error_keeps_its_type(self, guest: Guest) -> None:
        with pytest.raises(DataplaneError, match="no such label"):
            guest.call(jobs.refuse)

    @pytest.mark.parametrize("place", ["/var/tmp", "/tmp"])
    def test_each_call_sees_the_hosts_files_as_they_are(self, guest: Guest, place: str) -> None:
        with tempfile.TemporaryDirectory(dir=place) as folder:
            policy = Path(folder, "my policy.py")
            assert guest.call(jobs.shell, f"ls {folder}; test -e '{policy}'") == ""
            for text in ("first", "second, and longer", "3"):
                policy.write_text(text)
                assert guest.call(jobs.read, policy) == text

    @pytest.mark.parametrize(("place", "outcome"), [("/var/tmp", "EROFS"), ("/tmp", "written")])
    def test_the_hosts_files_stay_unchanged(self, guest: Guest, place: str, outcome: str) -> None:
        with tempfile.TemporaryDirectory(dir=place) as folder:
            file = Path(folder, "precious")
            file.write_text("from the host")
            assert guest.call(jobs.overwrite_after_remount, file) == outcome
            assert file.read_text() == "from the host"

    @pytest.mark.skipif(not shutil.which("ovs-vsctl"), reason="needs Open vSwitch")
    def test_open_vswitch_runs(self, guest: Guest) -> None:
        script = """
            cd $TMPDIR
            export OVS_RUNDIR=$PWD
            ovsdb-tool create db
            ovsdb-server db --remote=punix:$PWD/db.sock --detach -voff
            ovs-vswitchd --disable-system --detach -voff
            ovs-vsctl --timeout=60 add-br br -- set bridge br datapath_type=netdev
            ls -d /sys/class/net/br
        """
        assert guest.call(jobs.shell, script) == "/sys/class/net/br\n"

    def test_the_kernel_pushes_and_swaps_labels(self, guest: Guest) -> None:
        assert guest.call(jobs.label_a_packet) == [100, 200]

    def test_the_kernel_has_the_labs_devices_and_queues(self, guest: Guest) -> None:
        script = """
            ip link add name a type veth peer name b
            ip link add name q type ifb
            ip tuntap add name t mode tap
            tc qdisc add dev q root handle 1: htb
            tc class add dev q parent 1: classid 1:1 htb rate 1mbit
            tc qdisc add dev q parent 1:1 pfifo
            tc qdisc add dev a root netem delay 1ms
            tc qdisc add dev a clsact
            tc filter add dev a egress u32 match u32 0 0 action mirred egress redirect dev q
            echo complete > $(mktemp)
            cat $TMPDIR/*
        """
        assert guest.call(jobs.shell, script) == "complete\n"


class TestVirtualTime:
    """The times here are the guest's, which count instructions and not the host's seconds."""

    @pytest.fixture(scope="class")
    @staticmethod
    def guest() -> Iterator[Guest]:
        with Guest(virtual_time=True, memory_mb=512) as guest:
            yield guest
        assert is_gone(guest.pid)

    def test_delay_is_the_links_own(self, guest: Guest) -> None:
        delays = guest.call(jobs.delays_while_starting_programs)
        assert sorted(delays)[len(delays) // 2] == pytest.approx(10, abs=0.1)

    def test_the_clock_does_not_jump_while_files_load(self, guest: Guest) -> None:
        assert guest.call(jobs.seconds_to_import, "asyncio") < 3

    def test_the_clock_does_not_jump_while_the_caller_is_slow(self, guest: Guest) -> None:
        pauses = [2.0]

        def dawdle(message: object) -> None:
            time.sleep(pauses.pop() if pauses else 0)

        assert guest.call(jobs.seconds_to_send, 8, listener=dawdle) < 3

    def test_the_clock_stands_between_calls(self, guest: Guest) -> None:
        """It counts instructions, and a QEMU that is stopped carries out none."""
        for _ in range(2):
            guest.call(jobs.clock)
            eventually(lambda: os.waitid(os.P_PID, guest.pid, os.WSTOPPED | os.WNOHANG))


def test_a_guest_that_dies_shows_its_console() -> None:
    stages: list[str] = []
    vm.prepare()
    with Guest(memory_mb=512, announce=stages.append) as guest:
        with pytest.raises(LabError, match=r"(?s)the lab VM died.*console log.*Kernel panic"):
            guest.call(jobs.panic)
        assert is_gone(guest.pid)
        with pytest.raises(LabError, match="the lab VM died"):
            guest.call(jobs.clock)
    assert stages == ["booting the lab VM"]


@pytest.mark.parametrize("size", [1, 3_000_000])
def test_a_guest_that_hangs_is_given_up(size: int) -> None:
    guest = Guest(memory_mb=512)
    guest.silence_limit_s = 1
    with guest:
        os.kill(guest.pid, signal.SIGSTOP)
        with pytest.raises(LabError, match=r"the lab VM has (not answered for 1 s|stopped answ)"):
            guest.call(jobs.echo, bytes(size))
        assert is_gone(guest.pid)


def test_a_slow_boot_is_given_up() -> None:
    guest = Guest()
    guest.boot_limit_s = 0
    with pytest.raises(LabError, match="did not boot within 0 s"), guest:
        pass
    assert is_gone(guest.pid)


def test_a_worker_that_cannot_start_shows_why(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    guest = Guest(memory_mb=512)
    with pytest.raises(LabError, match=r"(?s)failed to boot.*/no/such/python"), guest:
        pass
    assert is_gone(guest.pid)


@pytest.fixture
def cache() -> Iterator[Path]:
    """A copy of the cache that any user can read."""
    image = vm.prepare()
    with tempfile.TemporaryDirectory() as name:
        cache = Path(name)
        shutil.copytree(image.folder, cache / image.folder.relative_to(vm.cache_folder()))
        for path in (cache, *cache.rglob("*")):
            path.chmod(0o755)
        yield cache


def test_a_damaged_kernel_shows_qemus_complaint(
    cache: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("MPLSLAB_CACHE", str(cache))
    os.truncate(vm.prepare().kernel, 0)
    with pytest.raises(LabError, match=rf"(?s)failed to boot from {cache}.*qemu"), Guest():
        pass


CALLER = """
from testbed.vm import Guest
from tests.testbed.vm_jobs import wait
with Guest(memory_mb=512) as guest:
    guest.call(wait, listener=lambda progress: print(guest.pid, progress.stage, flush=True))
"""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill-9"])
def test_an_ordinary_user_boots_it_and_leaves_nothing(cache: Path, ending: signal.Signals) -> None:
    python = [sys.executable, "-c"]
    if os.geteuid() == 0:
        python[:0] = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    if subprocess.run([*python, f"open({__file__!r})"], capture_output=True).returncode:
        # The checkout is in a private home. Lend the right to read it, and no other.
        python[1:1] = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    scratch = cache / "tmp"
    scratch.mkdir()
    scratch.chmod(0o777)
    files = set(cache.rglob("*"))
    # A shell starts its background jobs with Ctrl-C ignored.
    code = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){CALLER}"
    with ExitStack() as stack:
        caller = stack.enter_context(
            subprocess.Popen(
                [*python, code],
                cwd=ROOT,
                env={**os.environ, "MPLSLAB_CACHE": str(cache), "TMPDIR": str(scratch)},
                stdout=subprocess.PIPE,
                text=True,
            )
        )
        stack.callback(caller.kill)
        assert caller.stdout
        pid, stage = caller.stdout.readline().strip().split(maxsplit=1)
        assert stage == "waiting as user 0"
        qemu = os.pidfd_open(int(pid))
        stack.callback(os.close, qemu)
        caller.send_signal(ending)
        assert caller.wait(60) == -ending
        assert select.select([qemu], [], [], 60)[0], "QEMU is still running"
    assert set(cache.rglob("*")) == files
