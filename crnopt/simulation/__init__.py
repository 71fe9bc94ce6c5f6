"""The four algorithms, their arrivals, and what is measured along a run."""
