"""One module for each command: it computes, and then presents. `run` is where each starts.

Most take a `Task` and give a `Report`, which `cli` prints and saves. The modules that are no commands serve
those that are.
"""
