"""Real demand: catalogues, popularity and traces, and who should keep what under them."""
