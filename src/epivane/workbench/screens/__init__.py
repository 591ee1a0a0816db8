"""The screens, a file each, and the parts that they share."""
