"""A switch that is held up, or dying, is told from one that has nothing to do."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support import eventually, topology

pytestmark = [pytest.mark.packets, pytest.mark.shared_core, pytest.mark.usefixtures("root")]


def answers(send):
    from testbed.emulated.network.mininet_network import LabNetwork
    from testbed.emulated.routers.ovs import start_routers
    from tests.faults.support import process_in

    routers = start_routers(LabNetwork(topology("A B")))
    switch = process_in(os.getpid(), "ovs-vswitchd", "r2.sock")
    os.kill(switch, signal.SIGSTOP)
    os.waitid(os.P_PID, switch, os.WSTOPPED)
    seen = {"stopped": (routers.await_port_polls(0.05), routers.await_caches(0.05), routers.dead())}
    os.kill(switch, signal.SIGCONT)
    seen["resumed"] = routers.await_port_polls(60), routers.await_caches(60), routers.dead()
    os.kill(switch, signal.SIGKILL)
    seen["killed"] = routers.await_port_polls(60), eventually(routers.dead)
    return seen


def test_a_stopped_switch_is_waited_for_and_a_dead_one_is_not(runners):
    assert runners("openflow").host.sandbox.call(answers) == {
        "stopped": (False, False, []),
        "resumed": (True, True, []),
        "killed": (True, ["B"]),
    }


def test_a_process_is_ending_before_it_has_a_status():
    from testbed.sandbox.commands import is_ending

    # Its first thread ends on a signal, and the second keeps the status from us.
    code = (
        "import ctypes, signal, threading, time; "
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1]); "
        "threading.Thread(target=time.sleep, args=[600]).start(); print(flush=True); "
        "signal.sigwait([signal.SIGUSR1]); ctypes.CDLL(None).pthread_exit(None)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline()
            assert not is_ending(process)
            process.send_signal(signal.SIGUSR1)
            eventually(lambda: is_ending(process))
            assert process.poll() is None
        finally:
            process.kill()
