"""CSV, xlsx and Parquet files, read into named columns of text or numbers."""
