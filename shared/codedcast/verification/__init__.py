"""Proof by rank that a scheme decodes. It shares no reasoning with the decoder."""

from codedcast.verification.verdict import Failure, Verdict
from codedcast.verification.verifier import verify

__all__ = ["Failure", "Verdict", "verify"]
