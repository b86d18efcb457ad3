"""The tile cache: the stores, the purge records, and each worker's memory over them."""
