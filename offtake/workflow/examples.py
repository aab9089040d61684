"""Where the examples are: inside the package once installed, and beside it in a checkout."""

from pathlib import Path

_HERE = Path(__file__).parents[1]
FOLDER = _HERE / "data" if (_HERE / "data").is_dir() else _HERE.parent / "data"


def names() -> list[str]:
    return sorted(path.parent.name for path in FOLDER.glob("*/assessment.toml"))
