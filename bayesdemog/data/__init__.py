"""Users' files, read and checked.

`tables` makes one table of text of any file. `histories` holds capture histories, which `formats`
reads and writes and `sightings` makes of dated rows. `series` reads values by occasion.
"""
