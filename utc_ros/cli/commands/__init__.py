"""One module for each subcommand of `utc`.

The first line of its docstring is the help, `add_arguments` declares its options, and `run` returns
the exit status. All are imported for every command, so each imports what is slow inside `run`.
"""
