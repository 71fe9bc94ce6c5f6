"""Nodes, links and interference, and the files that they come in. Nothing here knows of traffic."""
