"""Reading a user's CSV, Excel or Parquet file into a clean frame."""
