"""What `plan` works out, and how it is shown."""
