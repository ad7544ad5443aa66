"""The programs that the containers run. Importing this costs nothing, for the health check."""
