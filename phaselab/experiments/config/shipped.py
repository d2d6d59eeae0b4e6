"""The configs that come with phaselab."""

from pathlib import Path

from phaselab.errors import InputError, suggest
from phaselab.experiments.config.kept import Kept
from phaselab.settings import respell


def shipped_configs() -> dict[str, Path]:
    """They are inside the package when installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = next(filter(Path.is_dir, (package / "configs", package.parent / "configs")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(word: str) -> Path:
    """The file or the run that `word` names; or else the shipped config of that name."""
    if Path(word).exists() and not Path(word).is_dir():
        return Path(word)
    shipped = shipped_configs()
    name = respell(word, shipped)
    is_a_run = any((Path(word) / file).exists() for file in ("run.json", "trials.csv"))
    if is_a_run and (name not in shipped or Kept.of(Path(word))):
        return Path(word)
    if name not in shipped:
        hint = suggest(Path(word).stem, shipped)
        raise InputError(
            f"{word} is neither a file nor the name of a shipped config or a run; {hint}"
        )
    return shipped[name]
