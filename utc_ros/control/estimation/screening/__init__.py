"""How much of each state can be believed? docs/node.md has the faults."""
