"""A Parquet file, or a folder of them, as a grid."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from wsurv.errors import DataError
from wsurv.records.formats.arrow import as_table, import_pyarrow
from wsurv.records.formats.grid import Grid, frame_grid, limit, reading


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1") and b"\x15" in content[:8]


def folder_parts(folder: Path, max_size: int) -> list[tuple[bytes, dict[str, str | None]]]:
    """Each file of a partitioned table, and the values that folders such as plant=A give it."""
    parts, size = [], 0
    for path in _data_files(folder):
        size += path.stat().st_size
        limit("The folder", size, "bytes or more", "max_size", max_size)
        content = path.read_bytes()
        if not content.startswith(b"PAR1"):
            raise DataError(
                f"The folder holds {str(path.relative_to(folder))!r}, and only a folder of Parquet "
                "files is read as one table. Pass the path of a file."
            )
        pairs = (unquote(name).partition("=") for name in path.relative_to(folder).parts[:-1])
        keys = {k: None if v == "__HIVE_DEFAULT_PARTITION__" else v for k, eq, v in pairs if eq}
        parts.append((content, keys))
    if not parts:
        raise DataError("The folder holds no Parquet file. Pass the path of a file.")
    return parts


def _data_files(folder: Path) -> Iterator[Path]:
    for place, folders, files in os.walk(folder, onerror=_raise, followlinks=True):
        if "_delta_log" in folders:
            raise DataError(
                "The folder is a Delta table, whose files still hold the rows that were changed "
                "or deleted. Read it with polars.read_delta, and pass that table."
            )
        # Spark and Hive give such names to their marks, checksums and unfinished files.
        folders[:] = sorted(n for n in folders if "=" in n or not n.startswith(("_", ".")))
        yield from (Path(place, name) for name in sorted(files) if not name.startswith(("_", ".")))


def _raise(error: OSError) -> None:
    raise error


def parquet_grid(
    parts: Sequence[tuple[bytes, dict[str, str | None]]], max_size: int, max_unpacked: int
) -> Grid:
    """The files of `folder_parts`, one below another."""
    pa = import_pyarrow("A Parquet file")
    from pyarrow.parquet import ParquetFile

    with reading("Parquet file"):
        # In nanoseconds, the default, Spark's 9999-12-31 would wrap round.
        files = [
            ParquetFile(pa.BufferReader(content), coerce_int96_timestamp_unit="us")
            for content, _ in parts
        ]
        about = [file.metadata for file in files]
        cells = sum(m.num_rows * m.num_columns for m in about)
        limit("The table", cells, "cells", "max_size", max_size)
        size = sum(m.row_group(k).total_byte_size for m in about for k in range(m.num_row_groups))
        limit("The file", size, "bytes unpacked", "max_unpacked", max_unpacked)
        tables = [_flat(file.read(), keys) for file, (_, keys) in zip(files, parts, strict=True)]
        if len(tables) > 1:
            tables = [pa.concat_tables(tables, promote_options="permissive")]
        frame = as_table(tables[0])
        if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
            frame = frame.reset_index(levels)
        return frame_grid(frame)


def _flat(table: Any, keys: dict[str, str | None]) -> Any:
    """The table with its lists and structs as text, and with a column for each key."""
    import pyarrow as pa

    for j, field in enumerate(table.schema):
        if pa.types.is_nested(field.type):
            texts = [None if cell is None else str(cell) for cell in table.column(j).to_pylist()]
            table = table.set_column(j, field.name, pa.array(texts, pa.string()))
    for name, value in keys.items():
        if name not in table.column_names:
            table = table.append_column(name, pa.repeat(pa.scalar(value, pa.string()), len(table)))
    return table
