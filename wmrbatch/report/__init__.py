"""Figures and pages, drawn from a run folder alone.

`contents` says what a kind of run shows, `charts` draws each plot, and `formats` writes the files.
"""
