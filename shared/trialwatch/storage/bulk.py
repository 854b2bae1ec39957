"""Many rows, or many keys, in one statement whose text does not depend on how many there are."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, lru_cache
from operator import itemgetter
from typing import Any

import sqlalchemy
from sqlalchemy import ColumnElement, Connection, Date, Dialect, String, TypeDecorator, bindparam
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import Mapped
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement
from sqlmodel import Session, UTCDateTime

from trialwatch.storage.tables import METADATA, DatabaseTable

_FEW = 4  # for so few rows, arrays cost more than they save


def insert_rows(
    session: Session, model: type[DatabaseTable], rows: Sequence[Mapping[str, Any]], *, replace: bool = False
) -> None:
    """Insert rows without making objects of them; with `replace`, over any stored row that has the same key."""
    if not rows:
        return
    connection, table = session.connection(), METADATA.tables[str(model.__tablename__)]
    if replace and len(rows) > 1:  # one statement may not write a row twice
        rows = list(dict(zip(map(_key_getter(table), rows), rows, strict=True)).values())
    columns = {name: [row[name] for row in rows] for name in rows[0]}
    for name, default, convert in _treatment(table, connection.dialect):
        if name not in columns and default is not None:
            columns[name] = [default] * len(rows)
        if name in columns and convert:
            columns[name] = list(map(convert, columns[name]))
    _insert(connection, table, columns, replace)


def _insert(connection: Connection, table: sqlalchemy.Table, columns: dict[str, list[Any]], replace: bool) -> None:
    count, dialect = len(next(iter(columns.values()))), connection.dialect
    if dialect.name == "sqlite" or count <= _FEW:
        source = f"VALUES ({', '.join(['?' if dialect.name == 'sqlite' else '%s'] * len(columns))})"
        values = list(zip(*columns.values(), strict=True))
    else:
        # Binary arrays are the quicker, but the driver cannot tell the type of one that holds only nulls.
        arrays = (
            f"{'%s' if items.count(None) == count else '%b'}::{table.c[name].type.compile(dialect)}[]"
            for name, items in columns.items()
        )
        source, values = f"SELECT * FROM unnest({', '.join(arrays)})", [tuple(columns.values())]
    connection.exec_driver_sql(_statement(table, tuple(columns), source, replace), values)


@cache
def _statement(table: sqlalchemy.Table, names: tuple[str, ...], source: str, replace: bool) -> str:
    def listed(pattern: str, names: Sequence[str]) -> str:
        return ", ".join(pattern.format(f'"{name}"') for name in names)

    statement = f'INSERT INTO "{table.name}" ({listed("{}", names)}) {source}'
    if not replace:
        return statement
    changes = listed("{0} = excluded.{0}", [column.name for column in table.c if not column.primary_key])
    return f"{statement} ON CONFLICT ({listed('{}', table.primary_key.columns.keys())}) DO UPDATE SET {changes}"


@cache
def _key_getter(table: sqlalchemy.Table) -> Callable[[Mapping[str, Any]], object]:
    return itemgetter(*table.primary_key.columns.keys())


@lru_cache(maxsize=256)
def _treatment(table: sqlalchemy.Table, dialect: Dialect) -> list[tuple[str, object, Callable[[Any], Any] | None]]:
    """The columns that have a default, or whose values the driver cannot take as they are."""
    found: list[tuple[str, object, Callable[[Any], Any] | None]] = []
    for column in table.c:
        default, convert = getattr(column.default, "arg", None), None
        processor = column.type.dialect_impl(dialect).bind_processor(dialect)
        if processor and isinstance(column.type, UTCDateTime | Date):
            convert = lru_cache(maxsize=16)(processor)
        found += [(column.name, default, convert)] if default is not None or convert else []
    return found


class _Keys(TypeDecorator[Collection[str]]):
    impl, cache_ok = String, True

    def process_bind_param(self, value: Collection[str] | None, dialect: Dialect) -> str:
        return json.dumps(list(value or ()))


class _Among(FunctionElement[bool]):
    inherit_cache = True


def among(column: Mapped[str] | Mapped[str | None], name: str) -> ColumnElement[bool]:
    """As `IN`, for the strings that will be given under this name. The statement can so be prepared once."""
    return _Among(column, bindparam(name, type_=_Keys()))


@compiles(_Among)
def _among(element: _Among, compiler: SQLCompiler, **options: Any) -> str:
    column, keys = (compiler.process(it, **options) for it in element.clauses)
    if compiler.dialect.name == "sqlite":
        return f"{column} IN (SELECT value FROM json_each({keys}))"
    return f"{column} = ANY(ARRAY(SELECT json_array_elements_text({keys}::json)))"
