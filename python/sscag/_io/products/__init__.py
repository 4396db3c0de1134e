"""Describes each sensor's products, on top of the shared readers. Start at `recognition.py`."""
