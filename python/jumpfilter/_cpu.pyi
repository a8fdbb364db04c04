levels: str  # separated by spaces, the best last
