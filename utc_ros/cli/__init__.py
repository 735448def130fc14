"""The command line and the nodes' executables."""
