"""From requests to files at the clients: rounds, their broadcasts, and repairs."""
