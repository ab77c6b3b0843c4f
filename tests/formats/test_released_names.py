from importlib import import_module
from pathlib import Path


def test_every_released_module_function_and_class_is_still_there():
    """Each line of the list is a module, then its names."""
    for line in Path(__file__).with_name("names_0.1.txt").read_text().splitlines():
        path, *names = line.split()
        module = import_module(path)
        assert module is import_module(module.__name__), path
        assert not [name for name in names if not hasattr(module, name)], path
