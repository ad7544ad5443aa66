"""The linear programme that finds a placement and a delivery for any caches."""
