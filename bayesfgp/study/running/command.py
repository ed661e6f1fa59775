"""A program as a simulator."""

import errno
import hashlib
import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from numbers import Real
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from bayesfgp.data.files.cells import number_text
from bayesfgp.study.running import supervisor
from bayesfgp.study.running.locks import lock
from bayesfgp.study.running.outcomes import (
    Blocked,
    Lost,
    Output,
    RunFailed,
    StillUnreadable,
    Unreadable,
    cannot_write,
    describe,
)
from bayesfgp.study.running.results import read_result, tabulate
from bayesfgp.study.running.supervisor import ENDED, JOB, LOCK, STDERR, STDOUT
from bayesfgp.study.running.tables import read_file
from bayesfgp.study.running.templates import Files, check_names, fill, inside, placed, read_template, texts_of
from bayesfgp.support.errors import InputError
from bayesfgp.support.names import listing
from bayesfgp.support.types import PathLike

# These come from a person, a scheduler or a lack of memory. The others, such as SIGSEGV, are the program's own failure.
_FROM_OUTSIDE = {getattr(signal, name, None) for name in ("SIGHUP", "SIGINT", "SIGKILL", "SIGTERM")}
_LAST_WORDS = 300  # characters of a program's streams in a message: a few lines


class Command:
    """A program as a simulator, for `bayesfgp.Study` and `bayesfgp.design.run`.

    Each run gets a new folder. The templates are filled in and written there, and the program is started there, with
    no shell. What it prints is kept in ``stdout.log`` and ``stderr.log``. An exit code other than 0 fails the run.

    Parameters
    ----------
    arguments : list of str
        The program and its arguments, which may hold ``{{ name }}`` too. The program is one of the `templates` or
        `files`, a path from the present folder, or a name on the PATH. Other paths start from the run's folder.
    templates : path, list of paths or dict, optional
        Text files in which ``{{ name }}`` stands for an input. They are read now. Each is written under its own name;
        or give a dict from the path in the run's folder to the file.
    outputs : str or callable
        The file of results in the run's folder, which is read as any file a run is. Or a function of that folder,
        a `pathlib.Path`, which returns what a simulator would, or a DataFrame to be read as such a file.
    files : path, list of paths or dict, optional
        Files and folders to copy as they are, such as a mesh. They are named as `templates` are, and copied first.
    timeout : float, optional
        Seconds after which the program and its children are ended, and the run has failed.

    Examples
    --------
    >>> import sys
    >>> solver = bf.Command([sys.executable, "-c", "print('sag =', {{ load }} ** 2)"], outputs="stdout.log")
    >>> solver({"load": 3}).to_dict()
    {'sag': 9.0}
    """

    def __init__(
        self,
        arguments: Sequence[PathLike | float],
        *,
        templates: Files = (),
        outputs: PathLike | Callable[[Path], object],
        files: Files = (),
        timeout: float | None = None,
    ) -> None:
        if not isinstance(arguments, list | tuple) or not arguments:
            raise InputError(
                "Give the program and its arguments as a list, such as ['ngspice', '-b', 'filter.cir'], "
                f"not {arguments!r:.60}. No shell is used."
            )
        if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout < math.inf):
            raise InputError(f"`timeout` is a positive number of seconds, or None, not {timeout!r:.60}.")
        self.arguments = [str(argument) for argument in arguments]
        self.templates, self.files = placed(templates, "templates"), placed(files, "files")
        self.outputs = outputs if callable(outputs) else inside(outputs, "outputs")
        self.timeout = None if timeout is None else float(timeout)
        self._texts = {name: read_template(path) for name, path in self.templates.items()}
        self._home = Path.cwd()

    def __repr__(self) -> str:
        return f"Command({self.arguments}, templates={list(self.templates)}, outputs={self.outputs!r})"

    def __call__(self, inputs: Mapping[str, Any], folder: PathLike | None = None) -> pd.Series:
        """Make one run.

        Parameters
        ----------
        inputs : dict
            The value of each input.
        folder : path, optional
            A new folder for the run. By default it is a temporary one, which is removed unless the run fails.

        Returns
        -------
        Series
            The outputs, labelled as the columns of `bayesfgp.design.run` are.
        """
        if not isinstance(inputs, Mapping | pd.Series):
            raise InputError(f"A Command is called with one dict of inputs, not {inputs!r:.60}.")
        place = None if folder is None else Path(folder).expanduser().resolve()
        if place and place.exists() and not (place.is_dir() and not any(place.iterdir())):
            raise InputError(f"{folder} is in use. Name a new folder for the run.")
        self.check(texts_of(dict(inputs)))
        return tabulate({0: self.make(dict(inputs), place)}, 1)[0].iloc[0].rename(None)

    @property
    def signature(self) -> str:
        """Text that changes with the arguments, the templates, and the name of the file of results."""
        return _digest([self.arguments[1:], self._texts, "" if callable(self.outputs) else self.outputs])

    def check(self, names: Iterable[str]) -> None:
        """Refuse a template or an argument that names something other than the inputs `names`."""
        known = list(names)
        for name, text in self._texts.items():
            check_names(text, known, f"The template {self.templates[name]}")
        for argument in self.arguments:
            check_names(argument, known, f"The argument {argument!r:.60}")

    def make(
        self, inputs: Mapping[str, Any], folder: Path | None, key: str = "", afresh: bool = False
    ) -> list[Output]:
        """The outputs of one run. Unless `afresh`, a `folder` in which this very run ended well is only read.

        `key` tells the run from those of other studies that used the folder.
        """
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="bayesfgp-run-"))
            outputs = self.make(inputs, folder)
            shutil.rmtree(folder, ignore_errors=True)
            return outputs
        texts = texts_of(inputs)
        written = {name: fill(text, texts) for name, text in self._texts.items()}
        arguments = [fill(argument, texts) for argument in self.arguments]
        recipe = _digest([key, arguments, written, list(self.files)])
        try:
            if (folder / LOCK).exists():
                _wait_for_program(folder)
            if not afresh and _ending(folder) == {"recipe": recipe, "code": 0}:
                return self._read(folder, StillUnreadable)
            program = self._program(arguments[0], folder)
            self._prepare(folder, written)
            job = {"recipe": recipe, "arguments": [program, *arguments[1:]], "timeout": self.timeout}
            (folder / JOB).write_text(json.dumps(job), encoding="ascii")
            complaint = _supervise(folder)
        except OSError as error:
            raise cannot_write(f"the run's folder {folder}", error) from None
        self._judge(folder, arguments[0], complaint)
        return self._read(folder, Unreadable)

    def _program(self, name: str, folder: Path) -> str:
        """It is looked for where the run is made, since a cluster's nodes may have programs that others lack."""
        path = PurePath(name)
        copies = (
            file / path.relative_to(own) for own, file in self.files.items() if path.is_relative_to(own)
        )
        if path.as_posix() in self.templates or any(file.is_file() for file in copies):
            return str(folder / name)
        found = shutil.which(self._home / os.path.expanduser(name) if os.path.dirname(name) else name)
        if found is None:
            raise Blocked(
                f"The program {name!r} was not found, or is not executable. Install it, or give its whole path. "
                "Each of its arguments must be an item of its own in the list."
            )
        # Windows hands these to cmd.exe, which would act on the text of a level.
        if (
            sys.platform == "win32"
            and found.lower().endswith((".bat", ".cmd"))
            and "{{" in "".join(self.arguments)
        ):
            raise Blocked(
                f"{name} is run by a shell. Give it the inputs in a template, rather than as arguments."
            )
        return os.path.abspath(found)

    def _prepare(self, folder: Path, written: dict[str, str]) -> None:
        # The files of an earlier try must not be taken for results.
        if folder.exists() and any(folder.iterdir()):
            spare = (folder.with_name(f"{folder.name}.try{k}") for k in count(1))
            folder.rename(next(path for path in spare if not path.exists()))
        for name in ["", *self.files, *written]:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
        folder.mkdir(exist_ok=True)
        for name, source in self.files.items():
            if folder.is_relative_to(source):
                raise Blocked(
                    f"{source} is to be copied for each run, but holds the runs. Keep them elsewhere."
                )
            if source.is_dir():
                shutil.copytree(source, folder / name, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder / name)
        for name, text in written.items():
            (folder / name).unlink(missing_ok=True)  # its copy may be read-only
            (folder / name).write_bytes(text.encode("utf-8", "surrogateescape"))
            with suppress(OSError):
                shutil.copymode(self.templates[name], folder / name)

    def _judge(self, folder: Path, program: str, complaint: str) -> None:
        """Raise unless the program ended well."""
        ended = _ending(folder)
        if "unstarted" in ended:
            raise Blocked(
                f"The program {program!r} could not be started: {ended['unstarted']}. Check that file."
            )
        if not ended and complaint:
            raise cannot_write(f"the run's folder {folder}", complaint)
        code = ended.get("code")
        # A shell script passes on the signal that killed its child as 128 more than its number.
        if not ended or (code and {-code, code - 128} & _FROM_OUTSIDE):
            raise Lost(f"{program} was killed, in {folder}")
        if code is None:
            raise RunFailed(
                f"{program} passed its time limit of {number_text(self.timeout or 0)} s, in {folder}"
            )
        if code and os.strerror(errno.ENOSPC) in _last_words(folder):
            raise Blocked(f"{program} found the disk full, in {folder}. Free some space, and call again.")
        if code:
            how = f"the signal {signal.strsignal(-code)!r}" if code < 0 else f"exit code {code}"
            raise RunFailed(f"{program} ended with {how}, in {folder}.{_last_words(folder)}")

    def _read(self, folder: Path, trouble: type[Unreadable]) -> list[Output]:
        try:
            result = self.outputs(folder) if callable(self.outputs) else folder / self.outputs
            return read_file(result) if isinstance(result, Path | pd.DataFrame) else read_result(result)
        except Exception as error:
            if isinstance(error, RunFailed) and trouble is Unreadable:  # an old folder gets another try
                raise
            held = sorted(path.name for path in folder.glob("[!.]*"))
            reason = str(error).rstrip(".") if isinstance(error, InputError) else describe(error)
            raise trouble(
                f"The results in {folder} cannot be read: {reason}. The folder holds {listing(held)}."
                f"{_last_words(folder)}"
            ) from error


def stop_program(folder: Path) -> None:
    """Have the program that is running in a run's folder ended, if there is one."""
    with suppress(OSError):
        (folder / JOB).unlink()


def _supervise(folder: Path) -> str:
    """Run the folder's job, and return what the supervisor complained of."""
    process = subprocess.Popen(
        [sys.executable, "-P", supervisor.__file__],
        cwd=folder,
        env=os.environ | {"PWD": str(folder)},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    try:
        complaint = process.communicate()[1].decode(errors="replace").strip()
    except BaseException:
        stop_program(folder)
        process.communicate()
        raise
    return complaint if (folder / JOB).exists() else ""


def _wait_for_program(folder: Path) -> None:
    """Wait for a program that outlived the process that started it."""
    try:
        with lock(folder / LOCK, waits=lambda: True):
            pass
    except KeyboardInterrupt:
        stop_program(folder)
        raise


def _digest(parts: list[object]) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _ending(folder: Path) -> dict[str, Any]:
    try:
        return json.loads((folder / ENDED).read_bytes())
    except (OSError, ValueError):
        return {}


def _last_words(folder: Path) -> str:
    for name in (STDERR, STDOUT):
        with suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LAST_WORDS))
            if words := " ".join(file.read().decode(errors="replace").split()):
                return f" Its {name} ends: {words!r}."
    return ""
