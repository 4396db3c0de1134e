"""Reads answers, which are training data: the known classes of some pixels.

`forms.py` tells what a source is, and hands it to `points.py` (tables), `shapes.py` (vector
features) or `raster_answers.py`. For tables and features, `fields.py` reads each record's class,
from the field that the user names or `field_guess.py` chooses. Each reader gives `Entries`, and
`collect.py` joins them into `Answers`.
"""

from .answer_set import Answers
from .collect import collect_answers, read_answers
from .entries import Target

__all__ = ["Answers", "Target", "collect_answers", "read_answers"]
