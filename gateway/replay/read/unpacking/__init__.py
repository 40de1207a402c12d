"""Gets at what is inside a compressed file, an archive or a workbook, within limits."""
