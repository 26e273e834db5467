"""Users' files, read and checked.

`tables` makes one table of text of any file. `histories` holds capture histories, which `formats`
reads and writes. `sightings` and `fates` make them of dated rows, which both read through `rows`,
and `readers` chooses among these. `series` reads values by occasion. `keywords` shows the readers'
options to editors.
"""
