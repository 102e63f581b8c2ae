"""A file of any format as a grid of cells, before any of them has a meaning."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from pathlib import Path
from typing import Any

from wsurv.errors import DataError, name_rows
from wsurv.records.formats.delimited import delimited_grid
from wsurv.records.formats.encodings import decode
from wsurv.records.formats.grid import Grid, limit, reading
from wsurv.records.formats.markup import archived_page, is_markup, markup_grid
from wsurv.records.formats.parquet import folder_parts, is_parquet, parquet_grid
from wsurv.records.formats.workbooks import is_workbook, workbook_grid

MAX_SIZE = 500_000_000
MAX_UNPACKED = 2_000_000_000

_COMPRESSED = {b"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, b"\xfd7zXZ": lzma.open}


def read_grid(
    path: Any,
    sheet: str | int | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    max_size: int = MAX_SIZE,
    max_unpacked: int = MAX_UNPACKED,
) -> Grid:
    """Read a file or a folder of Parquet. The content, not the extension, tells the format."""
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be one character, such as ';' or '\\t', not {sep!r}.")
    if (
        isinstance(path, str | os.PathLike)
        and (folder := Path(path).expanduser()).is_dir()
        and str(path)
    ):
        return parquet_grid(folder_parts(folder, max_size), max_size, max_unpacked)
    content = _content(path, max_size)
    if isinstance(content, bytes):
        content, sheet = _unpacked(content, sheet, max_size, max_unpacked)
    if isinstance(content, bytes) and is_workbook(content):
        grid = workbook_grid(content, sheet, max_size, max_unpacked)
    elif isinstance(content, bytes) and is_parquet(content):
        grid = parquet_grid([(content, {})], max_size, max_unpacked)
    elif isinstance(content, bytes) and content.startswith((b"%PDF", b"7z\xbc", b"Rar!\x1a")):
        raise DataError("The file is a PDF, .7z or .rar file. Save its table as .xlsx or CSV.")
    else:
        text = content if isinstance(content, str) else decode(archived_page(content), encoding)
        markup = is_markup(text)
        grid = markup_grid(text, sheet, max_size) if markup else delimited_grid(text, sep, max_size)
    if not len(grid.rows):
        raise DataError("The file is empty. Export it again.")
    return grid


def _content(path: Any, max_size: int) -> bytes | str:
    if isinstance(path, str | os.PathLike):
        with open(os.path.expanduser(path), "rb") as file:
            limit("The file", os.fstat(file.fileno()).st_size, "bytes", "max_size", max_size)
            return _content(file, max_size)
    if not hasattr(path, "read"):
        raise TypeError(f"Expected a path or an open file, not {type(path).__name__}.")
    return _read(path, "The file", "max_size", max_size)


def _read(file: Any, what: str, keyword: str, most: int) -> Any:
    # A pipe or a compressed stream has no size to ask for.
    chunks, size = [], 0
    while chunk := file.read(1 << 22):
        chunks.append(chunk)
        size += len(chunk)
        limit(what, size, "bytes or more", keyword, most)
    return chunks[0][:0].join(chunks) if chunks else b""


def _unpacked(content: bytes, sheet: Any, max_size: int, max_unpacked: int) -> tuple[bytes, Any]:
    """The file inside a compressed one, and `sheet` unless it served to choose that file."""
    opener = next((open_ for mark, open_ in _COMPRESSED.items() if re.match(mark, content)), None)
    keyword, most = min(("max_size", max_size), ("max_unpacked", max_unpacked), key=lambda x: x[1])
    with reading("archive or workbook"):
        if opener is not None:
            with opener(io.BytesIO(content)) as file:  # type: ignore[operator]
                return _read(file, "The unpacked file", keyword, most), sheet
        if not content.startswith(b"PK\x03\x04"):
            return content, sheet
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
                return content, sheet
            names = [n for n in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX/|$)", n)]
            tables = [n for n in names if not re.search(r"read_?me|\.(pdf|docx?|md)$", n, re.I)]
            if named := [n for n in names if sheet in (n, n.rpartition("/")[2])]:
                tables, sheet = named, None
            if len(tables) != 1:
                raise DataError(
                    f"The zip file holds {name_rows(names, 'file') if names else 'nothing'}. "
                    "Pass the name of one table as sheet=."
                )
            size = archive.getinfo(tables[0]).file_size
            limit("The unpacked file", size, "bytes", keyword, most)
            with archive.open(tables[0]) as file:
                return _read(file, "The unpacked file", keyword, most), sheet
