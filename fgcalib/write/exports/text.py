"""Comments and YAML for the exported files."""

import textwrap
from collections.abc import Iterable, Mapping

import yaml

from fgcalib.errors import Notice


class Name(str):
    """A user's text. It is always quoted: YAML's versions differ on what ``1e3`` or ``no`` is."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    Name, lambda dumper, name: dumper.represent_scalar("tag:yaml.org,2002:str", str(name), '"')
)
_Dumper.add_representer(
    list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True)
)


def yaml_text(document: Mapping[str, object]) -> str:
    return yaml.dump(dict(document), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=96)


def comment(paragraphs: Iterable[str | Notice], prefix: str = "# ") -> str:
    texts = (
        paragraph.message if isinstance(paragraph, Notice) else paragraph
        for paragraph in paragraphs
    )
    lines = (line for text in texts for line in textwrap.wrap(text, 96, break_on_hyphens=False))
    return "".join(f"{prefix}{line}\n" for line in lines)
