"""Run a job as root in private namespaces, and the system calls and checks that this needs."""
