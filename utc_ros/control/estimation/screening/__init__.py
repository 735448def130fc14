"""How much of each state can be believed? docs/state.md describes the checks."""
