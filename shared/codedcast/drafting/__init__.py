"""What a construction works with: a draft of its scheme, and the offer that it makes."""
