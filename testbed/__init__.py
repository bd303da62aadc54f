"""The network under test: the sandbox, Mininet routers, shaped links and traffic."""
