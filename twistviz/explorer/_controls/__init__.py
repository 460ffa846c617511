"""Sliders, buttons and the lines of text beside them."""
