"""One schema for every node and command, and the files that fill it."""

import yaml

from ..core.parameter import Derived, plain

# So that a program can dump a default as it would any number or list.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    for _kind in Derived.__subclasses__():
        _dumper.add_representer(_kind, lambda dumper, value: dumper.represent_data(plain(value)))
