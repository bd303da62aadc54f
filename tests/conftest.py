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
SECOND_LANE = {"test_agents", "test_floods", "test_snmp"}
"""With the tests that send no packets, these take as long as the first lane."""
UNTIMED = {"test_cli", "test_live", "test_mending", "test_runs", "test_tables"}
"""On the real clock, but they judge no delay, outage or rate."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        marks = {mark.name for mark in item.iter_markers()}
        if "packets" not in marks or marks & {"first_lane", "second_lane"}:
            continue
        parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
        on_kernel = any(isinstance(value, str) and value == "kernel" for value in parameters)
        if on_kernel and "runners" in item.fixturenames:
            item.add_marker("second_lane" if item.path.stem in SECOND_LANE else "first_lane")
        elif item.path.stem in UNTIMED:
            item.add_marker("third_lane" if on_kernel else "fourth_lane")
        else:
            item.add_marker("alone")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if IN_CI and report.skipped and item.get_closest_marker("packets"):
        report.outcome = "failed"
        report.longrepr = f"CI may not skip a test on real packets: {report.longrepr}"
    return report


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
