"""Many runs at once: sweeps, designs, the search for counterexamples, and first scenarios."""
