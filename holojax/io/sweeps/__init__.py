"""A sweep's folder: its manifest, its chunks and its summary."""
