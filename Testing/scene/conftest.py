from importlib.util import find_spec

if not find_spec("slicer"):
    collect_ignore_glob = ["test_*.py"]
