"""Asking many questions at once: starting a scenario, design, counterexample search, sweeps, plots and reports."""
