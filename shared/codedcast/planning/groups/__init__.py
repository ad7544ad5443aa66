"""Systems too large for one programme: groups of neighbouring caches, each with its own cut."""
