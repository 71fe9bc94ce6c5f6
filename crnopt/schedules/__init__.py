"""The conflict graph, its independent sets and its schedulers. Nothing here knows of cognitive radio."""
