"""Training the network on sound that is rendered afresh for every step."""
