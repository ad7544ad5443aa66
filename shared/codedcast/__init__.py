"""Coded caching for clients with unequal caches."""
