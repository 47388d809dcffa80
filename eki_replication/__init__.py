"""What makes the figures and the book."""
