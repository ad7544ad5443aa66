"""A scheme beside its rivals and the lower bound."""
