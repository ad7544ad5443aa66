"""From a scheme to bytes: layout, placement, delivery, encoding and decoding."""
