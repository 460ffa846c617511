"""Computing behind the page."""
