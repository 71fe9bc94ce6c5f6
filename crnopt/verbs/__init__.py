"""The public functions. Each picks the scenario's model once, and hands its parts to the engine."""
