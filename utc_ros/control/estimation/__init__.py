"""What is true? The state after the delay, disturbances, the thrust's true size and contact."""
