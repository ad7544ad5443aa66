"""The `codedcast` command. Internal: programs use its flags and its JSON output."""
