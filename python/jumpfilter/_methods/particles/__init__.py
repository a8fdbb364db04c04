"""The particle method: its settings, the choice of its step, and its call into the core."""
