"""What the user described: the network, utilities, traffic and control, and the files they come in."""
