"""The magnetic texture over one moiré cell, from a map of the coupling against the stacking."""
