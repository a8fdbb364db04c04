"""What a method reads and returns: dynamics, likelihood terms, tasks and raw results."""
