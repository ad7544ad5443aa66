"""The codedcast server. Internal: programs use its HTTP routes."""
