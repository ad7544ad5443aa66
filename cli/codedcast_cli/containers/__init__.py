"""A whole system in containers: the files for Docker, and the programs that run inside."""
