"""Copy a config, and the files of the user's that make its rows, into the run's folder.

The files keep their places relative to each other, so that they find each other as before.
"""

import os
import pickle
import shutil
from collections.abc import Iterator
from pathlib import Path

from phaselab.experiments.config.kept import CODE, CONFIG, Kept, content_hash
from phaselab.experiments.config.loading import Config
from phaselab.experiments.run import provenance
from phaselab.files.atomic import replacing, unused
from phaselab.usercode.function import UserFunction


def keep(config: Config, folder: Path) -> Kept:
    """Write what the folder lacks, and say what it then holds."""
    before = Kept.of(folder)
    if config.kept:  # Its code comes from a run already, and keeps its places.
        kept = config.kept._replace(folder=folder)
        names = {*kept.hashes, *_below(config, config.kept.folder)} - {CONFIG}
        contents = {name: (config.kept.folder / name).read_bytes() for name in sorted(names)}
    else:
        kept, contents = _laid_out(config, folder)
    contents[CONFIG] = config.text.encode(errors="surrogateescape")
    written = before.hashes if before else {}
    for name, content in contents.items():
        _write(folder / name, content, written.get(name))
    return kept._replace(
        overrides=list(config.overrides),
        hashes={name: content_hash(content) for name, content in contents.items()},
        arrays=config.arrays_read,
        shard=config.shard and "{}/{}".format(*config.shard),
    )


def copy(source: Path, target: Path) -> Kept | None:
    """Give the folder `target` what the run in `source` keeps, as far as that is there."""
    kept = Kept.of(source)
    if kept is None:
        return None
    before = Kept.of(target)
    for name in kept.hashes:
        if _is_inside(name) and (source / name).is_file():
            known = before.hashes.get(name) if before else None
            _write(target / name, (source / name).read_bytes(), known)
    return kept._replace(folder=target)


def _is_inside(name: str) -> bool:
    """run.json may come from anyone, and must not steer a copy out of its folder."""
    return not Path(name).is_absolute() and ".." not in Path(name).parts


def _files(function: UserFunction) -> Iterator[tuple[Path, bytes]]:
    code = function.code
    if code and not code.installed:
        texts = {source.path: source.text for source in code.modules.values()} | code.files
        yield from ((Path(f).resolve(), text) for f, text in texts.items() if Path(f).is_file())


def _roots(function: UserFunction) -> Iterator[Path]:
    """The folders in which its modules were found."""
    code = function.code
    for name, source in code.modules.items() if code and not code.installed else ():
        if "." not in name:
            yield Path(source.path).resolve().parents[1 if source.package else 0]


def _below(config: Config, folder: Path) -> Iterator[str]:
    """Its files that lie in this folder, such as a helper that was added there."""
    for function in config.inputs.functions.values():
        for file, _ in _files(function):
            if file.is_relative_to(folder.resolve()):
                yield file.relative_to(folder.resolve()).as_posix()


def _laid_out(config: Config, folder: Path) -> tuple[Kept, dict[str, bytes]]:
    functions = config.inputs.functions
    files = {file: text for one in functions.values() for file, text in _files(one)}
    named = provenance.named_files(config)
    relative = [file for word, file in named.items() if not Path(word).expanduser().is_absolute()]
    files |= {file.parent.resolve() / file.name: file.read_bytes() for file in relative}
    roots = [config.home.resolve(), *(root for one in functions.values() for root in _roots(one))]
    places = [*roots, *(file.parent for file in files), *([Path.cwd()] if relative else [])]
    try:
        top = Path(os.path.commonpath(places))
    except ValueError:  # They lie on two drives.
        top = None

    def inside(path: Path) -> str:
        return Path(CODE, path.relative_to(top or path.anchor)).as_posix()

    contents = {inside(file): text for file, text in files.items()}
    loose = [name for name, one in functions.items() if one.is_pickled]
    pickles = {name: f"{CODE}/{functions[name].fingerprint}.pickle" for name in loose}
    contents |= {file: pickle.dumps(functions[name]) for name, file in pickles.items()}
    cwd = inside(Path.cwd()) if relative else None
    kept = Kept(folder, config.name, [], {}, [*dict.fromkeys(map(inside, roots))], cwd, {}, pickles)
    return kept, contents


def _write(file: Path, content: bytes, written: str | None) -> None:
    """A file that someone else has put there, or has edited, is first saved beside it."""
    if file.is_file():
        present = file.read_bytes()
        if present == content:
            return
        if content_hash(present) != written:
            shutil.copyfile(file, unused(file, "saved"))
    file.parent.mkdir(parents=True, exist_ok=True)
    with replacing(file) as draft:
        draft.write(content)
