"""What do we do now? The stage of the flight, and what each stage orders."""
