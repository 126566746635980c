"""A model and a pipeline to start from."""

import re
from os import PathLike
from pathlib import Path

from sweep.errors import SweepError

_TEMPLATES = Path(__file__).with_name("templates")


def new(name: str = "study", folder: str | PathLike[str] = ".") -> tuple[Path, Path]:
    """Write a commented model and pipeline that run as they are. Existing files are never replaced.

    Parameters
    ----------
    name : str, default "study"
        The files are ``NAME_model.toml`` and ``NAME.toml``.
    folder : str or path, default "."
        Where to write them. It is created if need be.

    Returns
    -------
    model, pipeline : pathlib.Path

    Examples
    --------
    >>> [path.name for path in sweep.new("cod")]
    ['cod_model.toml', 'cod.toml']
    """
    name = name.removesuffix(".toml")
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise SweepError(f"{name!r} cannot name the files. Use letters, digits, _ and -; --in chooses the folder.")
    model, pipeline = Path(folder, f"{name}_model.toml"), Path(folder, f"{name}.toml")
    for path in (model, pipeline):
        if path.exists():
            raise SweepError(f"{path} exists, so nothing was written. Choose another name.")
    try:
        model.parent.mkdir(parents=True, exist_ok=True)
        for path, template in ((model, "model.toml"), (pipeline, "pipeline.toml")):
            text = (_TEMPLATES / template).read_text(encoding="utf-8")
            path.write_text(text.replace("MODEL_FILE", model.name), encoding="utf-8")
    except OSError as error:
        raise SweepError(f"cannot write in {folder}: {error.strerror}. Choose another folder with --in.") from None
    return model, pipeline
