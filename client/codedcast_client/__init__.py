"""The codedcast client. Internal: programs use the `codedcast client` command."""
