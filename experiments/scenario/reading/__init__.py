"""What all readers of users' files share: text, tables, YAML, fields, names and limits."""
