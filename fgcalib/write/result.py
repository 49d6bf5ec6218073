"""Writing result.json."""

import os

from fgcalib.common.files import write_atomically
from fgcalib.data.result import FORMAT, VERSION, Result
from fgcalib.write.json import json_document, plain


def write_result(result: Result, path: str | os.PathLike[str]) -> None:
    write_atomically(path, json_document({"format": FORMAT, "version": VERSION, **plain(result)}))
