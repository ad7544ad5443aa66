"""One module for each command. `main` imports only the one that is run.

What needs Unix is imported inside its command, whose `--help` works on Windows too.
"""
