"""Loads that no scheme of any kind can beat."""

from codedcast.bounds.best import Bound, lower_bound

__all__ = ["Bound", "lower_bound"]
