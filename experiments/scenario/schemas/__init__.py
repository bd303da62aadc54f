"""JSON Schemas of the topology, scenario and LSP files, for editors."""
