"""What is done to stored values before they become features: see `preprocessor.py`."""
