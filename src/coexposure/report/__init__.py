"""One outline of a fit's tables and figures, as an HTML page, a Word document or a workbook."""
