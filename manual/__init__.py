"""What makes the manual: its reference pages, the output in its tutorials, and its site."""
