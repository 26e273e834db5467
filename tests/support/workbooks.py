"""Workbooks for the readers' tests."""

import io

import openpyxl


def workbook(rows, **other_sheets):
    book = openpyxl.Workbook()
    for page, content in [
        (book.active, rows),
        *((book.create_sheet(k), x) for k, x in other_sheets.items()),
    ]:
        for row in content:
            page.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
