"""Reads data from users' files."""
