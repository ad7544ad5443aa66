"""From a library and the clients' cache sizes to full caches."""
