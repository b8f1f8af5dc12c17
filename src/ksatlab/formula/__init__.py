"""Formulas: the type, its file formats and the random ensemble."""
