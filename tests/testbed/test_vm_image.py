"""Preparing the lab VM, from made-up packages, and what it asks of the host."""

import gzip
import lzma
import os
import platform
import pwd
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from controllers.errors import InputError, SetupError
from testbed import vm
from testbed.vm import boot, host, kernel

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)


def unpack_made_up(folder: Path) -> Path:
    write(folder / "root/boot/vmlinuz-1", b"the kernel")
    write(folder / "root/usr/bin/busybox", b"the shell")
    for name in kernel.MODULES:
        write(folder / f"root/lib/modules/1/{name}.ko", b"\0depends=\0")
    return folder / "root"


@pytest.fixture
def cache(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    monkeypatch.setenv("MPLSLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel, "unpack_into", unpack_made_up)
    return tmp_path / "cache"


def test_it_is_prepared_once(cache: Path) -> None:
    stages: list[str] = []
    assert not vm.is_prepared()
    image = vm.prepare(stages.append)
    assert vm.is_prepared()
    assert vm.prepare(stages.append) == image
    assert stages == ["preparing the lab VM (first use only)"]
    assert {path.name for path in cache.rglob("*") if path.is_file()} == {
        "lock",
        "kernel",
        "initramfs",
    }


def test_two_preparations_at_once_build_one_image(
    cache: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    builds: list[Path] = []
    both_found_none = threading.Barrier(2)

    def unpack(folder: Path) -> Path:
        builds.append(folder)
        return unpack_made_up(folder)

    def meet(stage: str) -> None:
        both_found_none.wait(60)

    monkeypatch.setattr(kernel, "unpack_into", unpack)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(vm.prepare, [meet, meet])
    assert first == second
    assert len(builds) == 1


def test_an_interrupted_preparation_leaves_no_image(
    cache: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    def interrupt(folder: Path) -> Path:
        unpack_made_up(folder)
        raise KeyboardInterrupt

    monkeypatch.setattr(kernel, "unpack_into", interrupt)
    with pytest.raises(KeyboardInterrupt):
        vm.prepare()
    assert [path.name for path in (cache / "vm").iterdir()] == ["lock"]


def test_the_remains_of_a_killed_preparation_are_not_used(cache: Path) -> None:
    write(cache / "vm/unfinished/root/boot/vmlinuz-0", b"half a kern")
    assert vm.prepare().kernel.read_bytes() == b"the kernel"
    assert not (cache / "vm/unfinished").exists()


def test_a_partly_deleted_image_is_rebuilt(cache: Path) -> None:
    vm.prepare().kernel.unlink()
    assert vm.prepare().kernel.read_bytes() == b"the kernel"


def test_other_modules_need_another_image(cache: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    vm.prepare()
    monkeypatch.setattr(kernel, "MODULES", (*kernel.MODULES, "sch_fq"))
    assert not vm.is_prepared()


def test_an_unusable_cache_is_explained(cache: Path) -> None:
    cache.write_text("a file")
    with pytest.raises(SetupError, match="Set MPLSLAB_CACHE"):
        vm.prepare()


@as_root
def test_under_sudo_the_cache_is_the_callers(cache: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    caller = pwd.getpwnam("nobody")
    monkeypatch.setenv("SUDO_UID", str(caller.pw_uid))
    monkeypatch.setenv("SUDO_GID", str(caller.pw_gid))
    vm.prepare()
    assert {path.stat().st_uid for path in (cache, *cache.rglob("*"))} == {caller.pw_uid}
    monkeypatch.delenv("MPLSLAB_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert vm.cache_folder() == Path(caller.pw_dir, ".cache/mplslab")


def test_modules_come_unpacked_and_after_their_dependencies(tmp_path: Path) -> None:
    write(tmp_path / "top.ko.xz", lzma.compress(b"\0depends=mid-dle,inside\0"))
    write(tmp_path / "mid-dle.ko.gz", gzip.compress(b"\0depends=base\0"))
    write(tmp_path / "base.ko", b"\0depends=\0")
    write(tmp_path / "modules.builtin", b"kernel/net/inside.ko\n")
    assert list(kernel.modules(tmp_path, ["top", "base", "inside"])) == ["base", "mid_dle", "top"]
    with pytest.raises(SetupError, match="no module mpls_router"):
        kernel.modules(tmp_path, ["mpls_router"])


@pytest.mark.skipif(not shutil.which("zstd"), reason="needs zstd")
def test_modules_may_be_packed_with_zstd(tmp_path: Path) -> None:
    packed = subprocess.run(["zstd"], input=b"code", capture_output=True, check=True).stdout
    write(tmp_path / "veth.ko.zst", packed)
    assert kernel.modules(tmp_path, ["veth"]) == {"veth": b"code"}


UBUNTU_APT_CACHE = b"""#!/bin/sh
case "$2" in
linux-image-generic) echo "$2
  Depends: linux-image-6.8.0-1-generic
  Depends: linux-modules-extra-6.8.0-1-generic
  Depends: linux-firmware" ;;
linux-image-6*) echo "$2
  Depends: kmod
  Depends: linux-modules-6.8.0-1-generic
$3
 |Depends: linux-image-6.8.0-1-generic
  Depends: linux-image-unsigned-6.8.0-1-generic" ;;
*) exit 100 ;;
esac
"""


def use_programs(folder: Path, monkeypatch: pytest.MonkeyPatch, programs: dict[str, bytes]) -> None:
    for name, script in programs.items():
        write(folder / name, script)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")


def test_ubuntus_kernel_is_three_packages(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    use_programs(tmp_path, monkeypatch, {"apt-cache": UBUNTU_APT_CACHE})
    assert kernel.kernel_packages() == [
        "linux-image-6.8.0-1-generic",
        "linux-modules-6.8.0-1-generic",
        "linux-modules-extra-6.8.0-1-generic",
    ]


def test_a_failed_download_says_what_to_do(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    apt_get = b"#!/bin/sh\necho 'E: 404 Not Found' >&2; exit 100"
    use_programs(tmp_path, monkeypatch, {"apt-cache": UBUNTU_APT_CACHE, "apt-get": apt_get})
    with pytest.raises(SetupError, match=r"(?s)404 Not Found.*apt-get update"):
        kernel.unpack_into(tmp_path)


@pytest.mark.parametrize(
    ("machine", "package"), [("x86_64", "qemu-system-x86"), ("aarch64", "qemu-system-arm")]
)
def test_a_missing_qemu_names_its_package(
    machine: str, package: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr("platform.machine", lambda: machine)
    monkeypatch.setattr("testbed.sandbox.commands.program_path", lambda: str(tmp_path))
    assert package in vm.missing_packages()
    with pytest.raises(SetupError, match=f"apt-get install .*{package}"), vm.Guest():
        pass


@pytest.mark.parametrize(
    ("flags", "device", "virtual_time", "expected"),
    [
        ("fpu vmx", True, False, "kvm"),
        ("svm sse", True, False, "kvm"),
        ("fpu sse", True, False, "tcg"),
        ("fpu vmx", False, False, "tcg"),
        ("fpu vmx", True, True, "tcg"),
    ],
)
def test_kvm_needs_the_flag_the_device_and_real_time(
    flags: str,
    device: bool,
    virtual_time: bool,
    expected: str,
    tmp_path: Path,
    monkeypatch: pytest.MonkeyPatch,
) -> None:
    (tmp_path / "cpuinfo").write_text(f"flags\t: {flags}\n")
    if device:
        (tmp_path / "kvm").touch()
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    monkeypatch.setattr(host, "_CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.setattr(host, "_KVM_DEVICE", tmp_path / "kvm")
    assert vm.accelerator(virtual_time) == expected


def test_too_little_memory_is_refused() -> None:
    with pytest.raises(InputError, match="at least 256 MB"):
        vm.Guest(memory_mb=0)


@pytest.mark.parametrize(("accelerator", "told"), [("kvm", True), ("tcg", False)])
def test_only_a_guest_on_the_hosts_processor_is_told_of_it(
    monkeypatch: pytest.MonkeyPatch, accelerator: str, told: bool
) -> None:
    monkeypatch.setattr(host, "accelerator", lambda virtual_time: accelerator)
    monkeypatch.setenv("NPY_ENABLE_CPU_FEATURES", "AVX2")
    monkeypatch.setenv("MY_POLICYS_SETTING", "1")
    script = boot._start_script(virtual_time=False)
    assert "MY_POLICYS_SETTING=1" in script
    assert ("NPY_ENABLE_CPU_FEATURES=AVX2" in script) == told


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize(
    ("core", "qemu_can", "flag", "kept"),
    [
        ("Haswell", True, "+avx2", True),
        ("SKYLAKEX", True, "+avx512f", True),
        ("Nehalem", False, "+rdrand", True),
        ("Haswell", False, "+rdrand", False),
        ("Unheard-of", True, "+rdrand", False),
    ],
)
def test_an_emulated_guest_keeps_openblas_settings_that_qemu_can_serve(
    monkeypatch: pytest.MonkeyPatch, core: str, qemu_can: bool, flag: str, kept: bool
) -> None:
    monkeypatch.setattr(host, "_can_emulate", lambda cpu: qemu_can)
    settings = {"OPENBLAS_CORETYPE": core, "OPENBLAS_L2_SIZE": "512"}
    script, (cpu, _) = boot._start_script(True, settings), host.emulated_cpu(settings)
    assert (f"OPENBLAS_CORETYPE={core}" in script, "OPENBLAS_L2_SIZE=512" in script) == (kept, kept)
    assert flag in cpu.split(",")
    assert ("+avx" in cpu) == ("avx" in flag)
