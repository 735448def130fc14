"""May it leave? Clocks, faults and the gate, round one `Controller`."""
