"""The grid method: its settings, a model laid out for the core, and the checks on its result."""
