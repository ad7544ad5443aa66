"""Folders and files on disk: the library, locks, and paths that stay within a folder."""
