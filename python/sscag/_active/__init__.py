"""Supervised classification and active learning: the code behind `teach` and `suggest`.

`learner.py` drives the steps, and `settings.py` holds the constants of the method.

1. `scene_sample.py` learns the features of `features.py` from the scene alone, and samples them.
2. `training_set.py` groups the answered pixels into patches, and picks those to fit.
3. `regression.py` fits a multiple-kernel ridge regression, which gives the `classifier.py` that
   labels pixels. On the way, `doubtful.py` finds the answers that the others contradict.
4. `query.py` chooses the next questions, with help from `rare_materials.py`.
"""
