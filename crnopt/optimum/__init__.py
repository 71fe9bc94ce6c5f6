"""The capacity regions, the programs over them, their prices and their certificates."""
