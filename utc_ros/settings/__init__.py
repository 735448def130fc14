"""One schema for every node and command, and the files that fill it."""
