"""Flags in, tables and progress out."""
