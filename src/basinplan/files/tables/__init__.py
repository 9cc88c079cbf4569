"""From text to typed tables: encodings, sheets, numerals, dates and units."""
