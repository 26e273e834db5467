"""Analysis files, and the folders that their results go to.

`files` reads their keys and inputs, `runner` runs any of them, `kinds` says what each kind
computes, and `commands` serves the command line.
"""
