"""A script that reads a workbook, and writes its filled cells as lines of JSON.

Calamine lays a sheet out as a full rectangle, and aborts its process if that does not fit. So it gets
a process of its own, with a cap on memory.
"""

import contextlib
import json
import sys

DAMAGED = 10  # exit statuses
TOO_LARGE = 12


def main(path: str, memory: int, max_cells: int, max_text: int) -> int:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(ValueError, OSError):  # a lower cap is in force, or the system has none
            resource.setrlimit(resource.RLIMIT_AS, (memory, resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        book = CalamineWorkbook.from_path(path)
        for about in book.sheets_metadata:
            if about.typ != SheetTypeEnum.WorkSheet:  # such as a chart, which has no cells to ask for
                continue
            sheet = book.get_sheet_by_name(about.name)
            print(json.dumps({"title": about.name, "visible": about.visible == SheetVisibleEnum.Visible}))
            if sheet.end is None:
                continue
            for row in sheet.iter_rows():
                max_cells -= len(row) - row.count("")
                if max_cells < 0:
                    return TOO_LARGE
            for row in sheet.iter_rows():  # from the sheet's first row, and its first filled column
                first = sheet.end[1] + 1 - len(row)
                line = json.dumps([pair for pair in enumerate(row, first) if pair[1] != ""], default=str)
                max_text -= len(line)
                if max_text < 0:
                    return TOO_LARGE
                print(line)
    except MemoryError:
        return TOO_LARGE
    except CalamineError as error:
        return TOO_LARGE if "limit" in str(error).lower() else DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
