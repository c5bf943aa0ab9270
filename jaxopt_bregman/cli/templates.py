"""`jaxopt-bregman init`: a family's example config, with the data that it reads."""

import re
from pathlib import Path

from .config import chosen
from .families import FAMILIES


def templates() -> Path:
    """A wheel has the configs inside the package, and a checkout at its top."""
    packaged = Path(__file__).with_name("configs")
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "configs"


def init(family: str, folder: Path) -> list[Path]:
    """Write the files, and return them with the config first. None that differs is overwritten."""
    config = f"{chosen('The family', family, FAMILIES)}.toml"
    data = re.findall(r'"(data/[\w.-]+)"', (templates() / config).read_text(encoding="utf-8"))
    files = {folder / name: (templates() / name).read_bytes() for name in (config, *data)}
    for file, content in files.items():
        if file.exists() and file.read_bytes() != content:
            raise ValueError(f"{file} exists already. Move it, or choose another --out.")
    for file, content in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(content)
    return list(files)
