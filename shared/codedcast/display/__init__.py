"""Schemes and results for notebooks and papers: SVG, LaTeX and HTML tables."""
