"""Filtering data as it comes."""
