"""The `openflow` dataplane: label tables as OpenFlow 1.3 rules, sent by an os-ken app."""
