"""Layers, lattices, interlayer hopping and the geometry of a bilayer."""
