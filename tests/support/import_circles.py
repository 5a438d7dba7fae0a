"""Refuse files that import each other in a circle. import-linter misses one through a package's `__init__.py`."""

import graphlib
import sys

import grimp

graph = grimp.build_graph(*(f"fleetbid.{folder}" for folder in sys.argv[1:]), cache_dir=None)
try:
    graphlib.TopologicalSorter(
        {file: graph.find_modules_directly_imported_by(file) for file in graph.modules}
    ).prepare()
except graphlib.CycleError as error:
    sys.exit(f"These files import each other in a circle: {' <- '.join(error.args[1])}")
