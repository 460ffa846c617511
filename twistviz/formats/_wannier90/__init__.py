"""Wannier90's files: `read` makes the layer, from what `runs` finds in them."""
