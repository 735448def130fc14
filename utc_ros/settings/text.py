"""Reads YAML as people type it and as editors save it."""

from __future__ import annotations

import codecs
import re
from typing import Any

import yaml

from .values import SettingsError

#: Stands in the text for a byte that is not UTF-8.
UNREADABLE = "\ufffd"
_NOT_UNICODE = "line {} is not UTF-8 or UTF-16; save the file as UTF-8"
_HINTS = {"'\\t'": "indent with spaces, not tabs", "'`'": "take out the ``` lines around the YAML"}
#: What copying from a web page or a PDF brings along: odd spaces, invisible marks, a long minus.
_PASTED = (
    dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000], " ")
    | dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF], "")
    | {0x2212: "-"}
)


class _Loader(yaml.SafeLoader):
    """Reads `1e-3` as a number, and refuses a key given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"'{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> Any:
        if isinstance(node, yaml.ScalarNode) and UNREADABLE in node.value:
            raise SettingsError(_NOT_UNICODE.format(node.start_mark.line + 1))
        return super().construct_scalar(node)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)
# launch_ros writes the lists of a `parameters=` dictionary with this tag.
_Loader.add_constructor("tag:yaml.org,2002:python/tuple", _Loader.construct_yaml_seq)  # type: ignore[type-var]


def decode(data: bytes) -> str:
    """Return a file's text. An older code page is not guessed, so only comments may need one."""
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding == "utf-8-sig":
        text = data.decode(encoding, "surrogateescape")
        text = text.replace("\udca0", " ")  # the non-breaking space of every Windows code page
        return re.sub("[\udc80-\udcff]", UNREADABLE, text)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise SettingsError(_NOT_UNICODE.format(line)) from None


def parse(text: str) -> Any:
    """Return what YAML text holds, or say on which line it is wrong."""
    try:
        return yaml.load(text.translate(_PASTED), _Loader)
    except SettingsError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = "".join(f"; {text}" for sign, text in _HINTS.items() if sign in str(error.problem))
        raise SettingsError(f"{line}{error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise SettingsError(f"not valid YAML: {' '.join(str(error).split())}") from None
