"""Local search: short move rules in `rules`, over the machinery in `engine`."""
