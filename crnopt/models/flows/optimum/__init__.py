"""The optimum over the capacity region of general flows: routes on one side, and schedules for each state on the other.

A link's service, load and price are all in units of its peak rate, so that they are shares of time and prices of time.
"""
