"""The built-in topologies and scenarios, as YAML."""
