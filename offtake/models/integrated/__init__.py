"""A life cycle that the assessment file declares, and the data that observe it."""
