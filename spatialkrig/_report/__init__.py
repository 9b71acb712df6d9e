"""The HTML report. Only `report` is light to import; the rest loads on first use."""
