"""What outlives a restart: the placement, the requests and the rounds."""
