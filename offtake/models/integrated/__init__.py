"""A life cycle that the assessment file declares, and the data that observe it.

The folders are its stages, and each imports only from those before it: `declare`, `data`, `fit`,
`project`, `operating`. None knows a kind of observation. They ask the objects in `observations`.
"""
