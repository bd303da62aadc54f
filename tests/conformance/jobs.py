"""Run a test's job where a real dataplane works."""


def call_with_routers(runners, dataplane, job, *arguments):
    """Return `job(send, start_routers, *arguments)`.

    As an argument, the starter is imported once by the worker, which saves the VM seconds a job.
    """
    sandbox = runners(
        dataplane
    ).host.sandbox  # It skips the test where the import below would fail.
    from testbed.emulated.routers.base import starter

    return sandbox.call(job, starter(dataplane), *arguments)
