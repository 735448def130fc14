"""What is asked? Setpoints, velocities and trajectories, on one timeline."""
