"""Solving a program over the hull of the schedules, with both bounds rechecked. Nothing here knows a model."""
