"""Places to send real packets. The lab VM boots once, for all of a process's tests that need it."""

import os
import sys
from contextlib import ExitStack

import pytest
from hypothesis import settings

from controllers.errors import SetupError

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

IN_CI = os.environ.get("CI") == "true"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Add the marks that follow from a test's dataplane. pyproject.toml explains each mark."""
    for item in items:
        if not item.get_closest_marker("packets"):
            continue
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        if any(isinstance(value, str) and value == "kernel" for value in parameters):
            item.add_marker("vm")
            if "runners" in item.fixturenames:  # In virtual time, the host's load does not matter.
                item.add_marker("shared_core")
        if not (item.get_closest_marker("shared_core") or item.get_closest_marker("free_core")):
            item.add_marker("idle_machine")


def _failed_if_skipped_in_ci(report):
    if IN_CI and report.skipped:
        report.outcome = "failed"
        report.longrepr = f"CI may not skip a test: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


@pytest.fixture(scope="session")
def root():
    if sys.platform != "linux" or os.geteuid() != 0:
        pytest.skip("real packets need root on Linux: sudo ./lab test")


@pytest.fixture(scope="session")
def runners():
    """`runners(dataplane)` gives an open runner; the kernel's is the VM, in virtual time."""
    opened = {}

    def runner(dataplane):
        if sys.platform != "linux":
            pytest.skip("real packets need Linux")
        from experiments.progress import Observer
        from experiments.run.runner import RunOptions, open_runner

        if dataplane not in opened:
            virtual = dataplane == "kernel"
            options = RunOptions(dataplane, vm=virtual, virtual_time=virtual)
            try:
                opened[dataplane] = stack.enter_context(
                    open_runner(None, options, Observer(), 3072)
                )
            except SetupError as error:
                pytest.skip(str(error))
        return opened[dataplane]

    with ExitStack() as stack:
        yield runner


@pytest.fixture(scope="module")
def labs(tmp_path_factory):
    """A private folder for live labs, none of which outlasts the module."""
    from mplslab import Lab

    folder = tmp_path_factory.mktemp("labs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MPLSLAB_HOME", str(folder))
        patch.delenv("MPLSLAB_LAB", raising=False)
        yield folder
        for each in folder.iterdir():
            if each.is_dir():
                Lab(each.name).down()
