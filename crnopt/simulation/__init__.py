"""The slot loop over a system of queues, and what it measures. Nothing here knows an algorithm."""
