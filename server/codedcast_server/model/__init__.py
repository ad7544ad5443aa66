"""What the server's parts share: the hashed library, the plan and the placement."""
