"""A scheme as data, and the exact checks that every scheme passes."""
