"""What `plan` works out: the asked scheme, its rivals, and the bytes of real rounds."""
