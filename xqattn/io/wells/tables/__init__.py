"""Tables in CSV, text or xlsx: their cells, headings, numbers and units."""
