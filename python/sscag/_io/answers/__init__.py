"""Answers in any form, as the classes of some pixels."""

from .collect import Answers, read_answers

__all__ = ["Answers", "read_answers"]
