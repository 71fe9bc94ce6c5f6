"""Proofs of an optimum in exact arithmetic. Nothing here imports a solver or the circuit, or knows a model."""
