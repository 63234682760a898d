"""The record of finished scenarios: one line of JSON each, written the moment it is known."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import msgspec

from pyomo_epi.base.errors import cannot_write
from pyomo_epi.tasks.study.worker import Record

JOURNAL = "journal.jsonl"


class Journal:
    """Only each line's position is kept in memory. A line that a kill cut short is ignored."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._positions: dict[str, int] = {}
        self.statuses: dict[str, str] = {}
        file.seek(0)
        position, line = 0, b"\n"
        for line in file:
            with contextlib.suppress(msgspec.DecodeError, ValueError, KeyError, TypeError):
                self._note(msgspec.json.decode(line), position)
            position += len(line)
        if not line.endswith(b"\n"):
            file.write(b"\n")

    def _note(self, record: Record, position: int) -> None:
        self.statuses[record["key"]] = record["row"]["status"]
        self._positions[record["key"]] = position

    def add(self, record: Record) -> None:
        line = msgspec.json.encode(record) + b"\n"
        self._file.write(line)
        self._file.flush()
        self._note(record, self._file.tell() - len(line))

    def __getitem__(self, key: str) -> Record:
        self._file.seek(self._positions[key])
        return msgspec.json.decode(self._file.readline())


@contextlib.contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / JOURNAL).open("a+b")
    except OSError as error:
        raise cannot_write(folder, error) from None
    with file:
        yield Journal(file)
