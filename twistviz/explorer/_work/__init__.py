"""What is computed behind the page, and the threads that do it."""
