"""Which command does that? The planner, the cascade and the rate UTC, and their tuning."""
