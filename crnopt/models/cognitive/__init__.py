"""What the paper's two models share: primary pairs, relays with links of their own, and the transport layer."""
