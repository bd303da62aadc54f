"""The command line that boots the lab VM."""

import os
from pathlib import Path

from testbed.vm import host

_MOST_PROCESSORS = 4

_KERNEL_OPTIONS = (
    "quiet",
    "panic=-1",  # Reboot at once, which ends QEMU.
    "oops=panic",
    # QEMU keeps translated code by address, so a program at a new address is translated anew.
    "norandmaps",
    "nokaslr",
    # The guest holds nothing that its jobs may not read, so hardening would only cost time.
    "mitigations=off",
    "init_on_alloc=0",
    "audit=0",
    "security=none",
    "cryptomgr.notests",
    "random.trust_cpu=on",  # Or Python's start waits while the kernel gathers entropy.
    # A busy host looks like a faulty timer or a locked processor to the guest.
    "no_timer_check",
    "nowatchdog",
    "tsc=reliable",
)


def command(
    kernel: Path, initramfs: int, stream: int, *, memory_mb: int, virtual_time: bool
) -> list[str]:
    """Boot `kernel` with the console on standard output; `initramfs` and `stream` are open."""
    ours = host.architecture()
    accelerator = host.accelerator(virtual_time)
    processors = 1 if virtual_time else min(len(os.sched_getaffinity(0)), _MOST_PROCESSORS)
    kernel_options = [f"console={ours.console}", *_KERNEL_OPTIONS]
    options = [
        ("-machine", ours.machine),
        ("-accel", accelerator),
        ("-cpu", "host" if accelerator == "kvm" else host.emulated_cpu()[0]),
        ("-smp", str(processors)),
        ("-m", str(memory_mb)),
        ("-display", "none"),
        ("-nic", "none"),
        ("-chardev", "stdio,id=console,signal=off"),
        ("-serial", "chardev:console"),
        # The host's mounts share one export, so their inode numbers must be kept apart.
        ("-fsdev", "local,id=host,path=/,readonly=on,security_model=none,multidevs=remap"),
        ("-device", "virtio-9p-pci,fsdev=host,mount_tag=host,ioeventfd=off"),
        ("-chardev", f"socket,id=stream,fd={stream}"),
        ("-device", "virtio-serial-pci,max_ports=2"),
        ("-device", "virtserialport,chardev=stream,nr=1"),
        ("-kernel", str(kernel)),
        ("-initrd", f"/proc/self/fd/{initramfs}"),
        ("-append", " ".join(kernel_options)),
    ]
    if virtual_time:  # One instruction is one nanosecond, and idle time is skipped.
        options += [("-icount", "shift=0,sleep=off"), ("-rtc", "clock=vm")]
    emulator = host.program(ours.emulator, ours.emulator_package)
    words = [word for option in options for word in option]
    return [emulator, "-nodefaults", "-no-user-config", "-no-reboot", *words]
