"""Work beside the event loop: in a thread, or in a child process."""
