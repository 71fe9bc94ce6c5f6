"""Judging runs against a statement: a Lyapunov function, constants and claims. Nothing here knows a theorem."""
