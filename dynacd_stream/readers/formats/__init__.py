"""From bytes to a table: archives, encodings, delimited text, JSON and Parquet."""
