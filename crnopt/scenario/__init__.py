"""What the user described, checked against the keys of its model."""
