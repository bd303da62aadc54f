"""The measurement tool: link loads read by SNMP, and the bandwidth that they leave."""
