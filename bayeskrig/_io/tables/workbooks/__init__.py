"""Spreadsheets. Each format (`xlsx`, `xls`, `ods`) gives a `Workbook`, and `sheets` lays it out."""
