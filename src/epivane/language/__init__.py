"""Text to Model."""
