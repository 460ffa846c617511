"""Serving the apps with Voila, to one person or to a class."""
