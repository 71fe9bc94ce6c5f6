"""Exact proofs of an optimum or of infeasibility. Only the prover may import a solver or the circuit."""
