"""What a filter returns, and what is worked out from it."""
