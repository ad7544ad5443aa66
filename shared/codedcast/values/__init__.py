"""What people type and Python callers pass: names, sizes, rates and arguments."""
