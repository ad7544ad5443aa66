"""Pictures: the figures that `figures` draws, and the plot of a sweep."""
