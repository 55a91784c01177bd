"""The example inputs that ship with the package."""

from pathlib import Path

from tclcore.errors import InputError


def example_files(name: str) -> dict[str, bytes]:
    """The content of one example's files, by name. A wheel has them inside this package; a checkout, beside it."""
    package = Path(__file__).parents[1]
    data = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return {file.name: file.read_bytes() for file in sorted((data / name).iterdir())}


def programme_example() -> dict[str, bytes]:
    """The files of a thermostat programme, which shares its weather with the other example site."""
    return example_files("programme") | {"weather.csv": example_files("init")["weather.csv"]}


def write_new(folder: Path, files: dict[str, bytes]) -> list[Path]:
    """Put the files in `folder`, or none of them if that would replace a file with other content."""
    copies = {folder / name: content for name, content in files.items()}
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                raise InputError(f"{path} already exists, and was left as it is. Move it, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in copies.items():
            if not path.exists():
                path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename or folder}: {error.strerror}. Name another folder.") from None
    return list(copies)


def copy_example(name: str, folder: Path) -> list[Path]:
    return write_new(folder, example_files(name))
