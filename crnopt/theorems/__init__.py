"""The paper's guarantees: one file a theorem, and the checks that hold a run to them."""
