"""Files of typed columns: Parquet, SAS, Stata and SPSS."""

import dataclasses
import re
from collections.abc import Callable
from typing import IO, TYPE_CHECKING

import numpy as np

from bayessurv.data.reading import limits
from bayessurv.data.reading.cells import Cells, objects
from bayessurv.data.reading.damage import as_damage
from bayessurv.data.reading.frames import array_cells, arrow_cells
from bayessurv.data.reading.table import Dialect, Table

if TYPE_CHECKING:
    from pyreadstat import metadata_container

_Reader = Callable[..., tuple[dict[str, list[object]], "metadata_container"]]
_MOST_TYPED_CELLS = 2**28
_XPORT = re.compile(rb"HEADER RECORD\*{7}LIB")
_SAS = re.compile(rb"\x00{12}\xc2\xea\x81\x60")
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_SPSS = re.compile(rb"\$FL[23]")


def parquet_table(name: str, file: IO[bytes], dialect: Dialect) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with as_damage(name, "a damaged Parquet file"):
        source = pq.ParquetFile(file, page_checksum_verification=True)
        schema, facts = source.schema_arrow, source.metadata
        groups = [facts.row_group(k) for k in range(facts.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        sizes = [(chunk.path_in_schema, chunk.total_uncompressed_size) for chunk in chunks]
        rows = sum(group.num_rows for group in groups)

    def fetch(positions: list[int], limit: int | None) -> list[Cells]:
        titles = [schema.names[k] for k in positions]
        if limit is None:
            limits.require_few_cells(name, rows * len(titles), _MOST_TYPED_CELLS)
            limits.require_modest(name, sum(n for t, n in sizes if t in titles), limits.MOST_BYTES)
        with as_damage(name, "a damaged Parquet file"):
            if limit is None or not rows:
                part = source.read(titles, use_threads=False)
            else:
                part = pa.Table.from_batches([next(source.iter_batches(limit, columns=titles))])
            part.validate(full=True)
            return [arrow_cells(part[title], schema.field(title)) for title in titles]

    return Table(schema.names, fetch, dialect)


def statistical_table(
    name: str, file: IO[bytes], start: bytes, dialect: Dialect, encoding: str | None
) -> Table | None:
    """The table, if the file starts as one of SAS, Stata or SPSS does."""
    if not any(kind.match(start) for kind in (_XPORT, _SAS, _STATA, _SPSS)):
        return None
    import pyreadstat

    programs: dict[re.Pattern[bytes], tuple[str, _Reader]] = {
        _XPORT: ("SAS", pyreadstat.read_xport),
        _SAS: ("SAS", pyreadstat.read_sas7bdat),
        _STATA: ("Stata", pyreadstat.read_dta),
        _SPSS: ("SPSS", pyreadstat.read_sav),
    }
    program, read = next(found for kind, found in programs.items() if kind.match(start))
    what = f"a damaged {program} file, or needs another encoding="
    if _XPORT.match(start) and file.seek(0, 2) % 80:
        raise ValueError(f"{name} is a SAS transport file that was cut short. Write it again.")
    with as_damage(name, what):
        file.seek(0)
        facts = read(file, metadataonly=True, encoding=encoding, output_format="dict")[1]
    titles = facts.column_names

    def fetch(positions: list[int], limit: int | None) -> list[Cells]:
        chosen = [titles[k] for k in positions]
        limits.require_few_cells(name, (limit or facts.number_rows or 0) * len(chosen))
        with as_damage(name, what):
            file.seek(0)
            columns = read(
                file, usecols=chosen, row_limit=limit or 0, encoding=encoding, output_format="dict"
            )[0]
            labels = facts.variable_value_labels
            return [
                dataclasses.replace(
                    _cells(columns[title]), value_labels=dict(labels.get(title, {}).items())
                )
                for title in chosen
            ]

    return Table(titles, fetch, dialect)


def _cells(values: list[object]) -> Cells:
    if not set(map(type, values)) <= {int, float, type(None)}:
        return array_cells(objects(values))
    numbers = np.array(values, float)
    # These programs keep whole numbers, and so the codes of groups, as floats.
    whole = (abs(numbers) < 2**53).all() and not (numbers % 1).any()
    return Cells(numbers.astype(np.int64) if whole else numbers)
