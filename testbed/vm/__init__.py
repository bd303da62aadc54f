"""The lab VM: a sandbox inside QEMU, for kernel MPLS, link delay and virtual time anywhere."""

from testbed.vm.guest import Guest
from testbed.vm.host import accelerator, missing_packages
from testbed.vm.image import cache_folder, is_prepared, prepare

__all__ = ["Guest", "accelerator", "cache_folder", "is_prepared", "missing_packages", "prepare"]
