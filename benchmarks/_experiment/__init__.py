"""Experiment files, the run of an experiment, and the folder that it leaves."""
