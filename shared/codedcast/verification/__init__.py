"""Proof by rank that a scheme decodes. It shares no reasoning with the decoder."""
