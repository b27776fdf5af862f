"""A list of sensors, of sites or of one base, with its coordinates as the file gives them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orp3d_jax.field.notes import Notes, listing

WGS84 = "EPSG:4326"
LOCAL = "local"
COLUMN_FLAG = {"sensor": "--sensor-columns", "site": "--site-columns", "base": "--base-columns"}


@dataclass(frozen=True, eq=False, repr=False)
class Nodes:
    """K nodes. A value that the file lacks is NaN."""

    source: str  # the file, for messages
    ids: tuple[str, ...]  # [K] all different
    places: tuple[str, ...]  # [K] such as "row 7"
    xy: np.ndarray  # [K, 2] x and y in the unit of `crs`, or longitude and latitude
    z: np.ndarray  # [K] metres above the sea
    above_ground: np.ndarray  # [K] metres of mast; negative where buried
    crs: str | None  # "local" for plain metres; None where nobody said
    local_unit: str | None  # in which the file wrote a local x and y, now in metres
    columns: dict[str, str]  # meaning -> the column that was read for it
    _notes: Notes

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        return f"Nodes({len(self):,} from {self.source}, {self.crs or 'metres'})"


def subset(nodes: Nodes, keep: np.ndarray) -> Nodes:
    """The nodes where `keep` [K] bool holds."""
    kept = np.flatnonzero(keep)
    return replace(
        nodes,
        ids=tuple(nodes.ids[k] for k in kept),
        places=tuple(nodes.places[k] for k in kept),
        xy=nodes.xy[kept],
        z=nodes.z[kept],
        above_ground=nodes.above_ground[kept],
    )


def label(nodes: Nodes, index: int, detail: str = "") -> str:
    """A node as a message names it: row 7 ('well', detail)."""
    return f"{nodes.places[index]} ({nodes.ids[index]!r}{', ' if detail else ''}{detail})"


def named(nodes: Nodes, which: np.ndarray, details: Sequence[str] | None = None) -> str:
    """The nodes where `which` [K] bool holds, each with its entry of `details` [K]."""
    return listing(label(nodes, k, details[k] if details else "") for k in np.flatnonzero(which).tolist())
