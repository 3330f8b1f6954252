"""Everything that is derived from a run folder: the summary, the page and the timeline."""
