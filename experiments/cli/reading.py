"""The options of the file reader, which `fit` and `audit` share."""

from enum import StrEnum
from typing import Annotated, Any

import typer

Period = StrEnum("Period", ["day", "week", "month"])
DateOrder = StrEnum("DateOrder", ["dmy", "mdy", "ymd"])
DecimalMark = StrEnum("DecimalMark", ["point", "comma"])


def _option(name: str, text: str, metavar: str | None = None) -> Any:
    panel = "Reading the file (found by itself unless given)"
    return typer.Option(name, help=text, metavar=metavar, rich_help_panel=panel, case_sensitive=False)


DateOption = Annotated[str | None, _option("--date", "Dates or period numbers.", "COLUMN")]
SellerOption = Annotated[str | None, _option("--seller", "Sellers' names or ids.", "COLUMN")]
QuantityOption = Annotated[str | None, _option("--quantity", "Units.", "COLUMN")]
CountRowsOption = Annotated[bool, _option("--count-rows", "Count each row as one unit.")]
PeriodOption = Annotated[Period | None, _option("--period", "Sum the rows by this period.")]
StartOption = Annotated[str | None, _option("--start", "The first day to use, as 2025-01-31.", "DATE")]
EndOption = Annotated[str | None, _option("--end", "The last day to use.", "DATE")]
DateOrderOption = Annotated[DateOrder | None, _option("--date-order", "How to read 03/04/2025.")]
DecimalOption = Annotated[DecimalMark | None, _option("--decimal", "The decimal mark, for 1.234.")]
EncodingOption = Annotated[str | None, _option("--encoding", "Such as cp1250.", "NAME")]
SheetOption = Annotated[str | None, _option("--sheet", "The sheet of a workbook.", "NAME")]


def reader_keywords(context: typer.Context) -> dict[str, Any]:
    """The reader's options among a command's parameters."""
    from experiments.reader.options import ReadOptions

    return {name: value for name, value in context.params.items() if name in ReadOptions.model_fields}
