"""Network files: the JSON of the paper's authors, with optional keys of our own."""

import difflib
import json
import reprlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from orp3d_jax.errors import InputError, positive_number, unknown_name
from orp3d_jax.files.atomic import StrPath, write_text
from orp3d_jax.files.text import read_json
from orp3d_jax.problem.network import Network
from orp3d_jax.problem.radio import Radio

FORMAT_VERSION = 1  # the authors' files carry none, and are read as version 1
_REQUIRED = ("sensors", "relays", "center", "radius")
_OPTIONAL = ("radio", "battery", "blocked")


def load(path: StrPath, *, radio: Radio | None = None, battery: float | None = None) -> Network:
    """Read a network file. `radio` and `battery` take the place of what the file says."""
    document = read_json(path)
    try:
        _check_keys(document)
        return Network(
            _points("sensors", document["sensors"]),
            _points("relays", document["relays"]),
            _point("center", document["center"]),
            2 * positive_number("radius", document["radius"]),
            radio=radio or _radio(document.get("radio", {})),
            battery=document.get("battery") if battery is None else battery,
            blocked=document.get("blocked"),
        )
    except InputError as error:
        twice = " In this file, link_range is twice radius." if "link_range" in str(error) else ""
        raise InputError(f"{path}: {error}{twice}") from None


def save(network: Network, path: StrPath) -> None:
    """Write a network file that `load` reads back exactly."""
    write_text(path, as_json(network))


def as_json(network: Network) -> str:
    def points(positions: np.ndarray) -> list[dict[str, float]]:
        return [dict(zip("xyz", position, strict=True)) for position in positions.tolist()]

    document = {
        "version": FORMAT_VERSION,
        "radius": network.link_range / 2,
        "radio": asdict(network.radio),
        "battery": network.battery,
        "center": points(network.base[None])[0],
        "sensors": points(network.sensors),
        "relays": points(network.sites),
        "blocked": network.blocked.tolist(),
    }
    return json.dumps(document).replace("}, ", "},\n ") + "\n"


def _check_keys(document: Any) -> None:
    wanted = f"a network file is a JSON object with the keys {', '.join(_REQUIRED)}"
    if not isinstance(document, dict):
        raise InputError(f"holds {reprlib.repr(document)}; {wanted}.")
    if (version := document.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
        fix = "upgrade orp3d-jax" if isinstance(version, int) else "write it as a plain number"
        raise InputError(f"version is {version!r}, but this release reads {FORMAT_VERSION}; {fix}.")
    if missing := [key for key in _REQUIRED if key not in document]:
        raise InputError(f"has no key {missing[0]!r}, only {reprlib.repr(list(document))}; {wanted}.")
    # Other keys are descriptive, but a misspelt setting must not be dropped in silence.
    for key in document.keys() - set(_OPTIONAL + _REQUIRED):
        if difflib.get_close_matches(key.lower(), _OPTIONAL, cutoff=0.8):
            raise unknown_name("key", key, _OPTIONAL)


def _points(name: str, value: Any) -> list[list[float]]:
    if not isinstance(value, list) or not value:
        what = "relay sites" if name == "relays" else name
        raise InputError(f'{name} is {reprlib.repr(value)}; list one or more {what} as {{"x", "y", "z"}}.')
    return [_point(f"{name}[{index}]", point) for index, point in enumerate(value)]


def _point(name: str, value: Any) -> list[float]:
    if not isinstance(value, dict) or not all(axis in value for axis in "xyz"):
        raise InputError(f'{name} is {reprlib.repr(value)}; give a point with the keys "x", "y" and "z".')
    for axis in "xyz":
        if type(value[axis]) not in (int, float) or not abs(value[axis]) < 1e300:
            raise InputError(f"{name}.{axis} is {reprlib.repr(value[axis])}; give a finite number of metres.")
    return [value[axis] for axis in "xyz"]


def _radio(value: Any) -> Radio:
    if not isinstance(value, dict):
        raise InputError(f'radio is {reprlib.repr(value)}; give an object such as {{"bits": 4000}}.')
    known = [field.name for field in fields(Radio)]
    for key in value:
        if key not in known:
            raise unknown_name("radio constant", key, known)
    return Radio(**value)
