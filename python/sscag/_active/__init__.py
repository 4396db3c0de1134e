"""A map of the user's own classes, from a few answers.

`extractor` and `space` learn without labels how alike a scene's pixels are. `lesson` carries the
answers to every pixel by that likeness, and `questions` finds the pixels that would teach most.
"""
