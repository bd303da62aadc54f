"""Jobs for the lab VM's tests. The guest imports this module, so it leaves pytest out."""

import errno
import importlib
import os
import socket
import struct
import subprocess
import time
from pathlib import Path

from controllers.errors import DataplaneError
from testbed.sandbox.messages import FileChunk, Progress, Send

_SO_TIMESTAMPNS = 35


def identify(send: Send) -> tuple[int, list[str]]:
    send(Progress("working", 0.5))
    print("said in the guest")
    return os.geteuid(), [name for _, name in socket.if_nameindex()]


def echo(send: Send, data: bytes) -> bytes:
    send(FileChunk("copy", data))
    return data[::-1]


def refuse(send: Send) -> None:
    raise DataplaneError("no such label")


def read(send: Send, path: Path) -> str:
    return path.read_text()


def overwrite_after_remount(send: Send, path: Path) -> str:
    subprocess.run(["mount", "-o", "remount,rw", "/"], capture_output=True)
    try:
        path.write_text("from the guest")
    except OSError as error:
        return errno.errorcode[error.errno or 0]
    return "written"


def shell(send: Send, script: str) -> str:
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
    return done.stdout + done.stderr


def label_a_packet(send: Send) -> list[int]:
    """Send a datagram into an LSP between Mininet hosts, and return its label on each link."""
    from mininet.net import Mininet
    from pyroute2 import IPRoute

    from testbed.sandbox.linux import network_of

    network = Mininet(controller=None)
    a, b, c = (network.addHost(name, ip=None) for name in "abc")
    network.addLink(a, b)
    network.addLink(b, c)
    a.cmd("ip addr add 10.0.1.1/24 dev a-eth0")
    b.cmd("ip addr add 10.0.1.2/24 dev b-eth0; ip addr add 10.0.2.1/24 dev b-eth1")
    c.cmd("ip addr add 10.0.2.2/24 dev c-eth0")
    taps = []
    for host in (b, c):
        with network_of(host.pid):
            taps.append(socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(0x8847)))
            taps[-1].settimeout(30)
    with network_of(b.pid), IPRoute() as routes:
        Path("/proc/sys/net/mpls/platform_labels").write_text("1000")
        Path("/proc/sys/net/mpls/conf/b-eth0/input").write_text("1")
        onward = {"family": socket.AF_INET, "addr": "10.0.2.2"}
        port = socket.if_nametoindex("b-eth1")
        routes.route("add", family=28, dst=100, newdst=200, via=onward, oif=port)
    with network_of(a.pid), IPRoute() as routes, socket.socket(type=socket.SOCK_DGRAM) as sender:
        push = {"type": "mpls", "labels": "100"}
        routes.route("add", dst="10.0.2.0/24", gateway="10.0.1.2", encap=push)
        sender.sendto(b"hello", ("10.0.2.2", 9))
    return [int.from_bytes(tap.recv(100)[:4], "big") >> 12 for tap in taps]


def delays_while_starting_programs(send: Send) -> list[float]:
    """One-way delays in ms over a 10 ms netem, while programs load from the host."""
    shell(send, "ip link set lo up; tc qdisc add dev lo root netem delay 10ms")
    delays, programs = [], []
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        probe.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        time.sleep(0.1)  # The kernel switches time stamps on in the background.
        for number in range(20):
            if number % 5 == 0:
                programs.append(subprocess.Popen(["iperf", "-v"], stdout=subprocess.DEVNULL))
            send(Progress("probing", number / 20))
            time.sleep(0.001)
            sent = time.time_ns()
            probe.sendto(b"", probe.getsockname())
            seconds, nanoseconds = struct.unpack("ll", probe.recvmsg(1, 64)[1][0][2])
            delays.append((seconds * 10**9 + nanoseconds - sent) / 1e6)
    for program in programs:
        program.wait()
    return delays


def seconds_to_import(send: Send, name: str) -> float:
    start = time.monotonic()
    importlib.import_module(name)
    return time.monotonic() - start


def seconds_to_send(send: Send, chunks: int) -> float:
    start = time.monotonic()
    for _ in range(chunks):
        send(FileChunk("filler", bytes(1 << 20)))
    return time.monotonic() - start


def clock(send: Send) -> float:
    return time.monotonic()


def panic(send: Send) -> None:
    Path("/proc/sysrq-trigger").write_text("c")


def wait(send: Send) -> None:
    send(Progress(f"waiting as user {os.geteuid()}"))
    time.sleep(300)
