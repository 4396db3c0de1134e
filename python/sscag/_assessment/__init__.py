"""Accuracy assessment of finished maps: samples, estimates with intervals, change and reports."""
