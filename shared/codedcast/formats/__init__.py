"""The files that people write and edit, and how they are read."""
