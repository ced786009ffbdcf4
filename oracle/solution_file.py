"""Solution files: a zip of one JSON header and NumPy arrays. Nothing in them is ever run."""

import json
import zipfile
import zlib
from typing import Any

import numpy as np

from ghp_env import checks, files
from ghp_env.errors import InputError
from ghp_env.instance_file import from_document, to_document
from oracle import rivals
from oracle.optimal.greedy import GreedyPolicy
from oracle.optimal.search import OptimalPolicy
from oracle.paper.method import RecursionPolicy
from oracle.rate.policy import RatePolicy
from oracle.solution import Arrays, Solution, StoredPolicy

VERSION = 1
MAX_UNPACKED_BYTES = 16 * 10**9
_HEADER = "solution.json"
_OWN: list[type[StoredPolicy]] = [RecursionPolicy, OptimalPolicy, GreedyPolicy, RatePolicy]
_POLICIES = {policy.kind: policy for policy in (*_OWN, *rivals.POLICIES)}
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, ValueError, RuntimeError)


def save_solution(solution: Solution, path: files.FilePath) -> None:
    """Write a solution with its policy and its instance."""
    settings, arrays = solution.policy.stored()
    header = {
        "version": VERSION,
        "solution": solution.summary(),
        "policy": solution.policy.kind,
        "settings": settings,
        "instance": to_document(solution.policy.instance),
    }
    with (
        files.atomic_write(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_HEADER, json.dumps(header, allow_nan=False))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load_solution(path: files.FilePath) -> Solution:
    """Read a solution. Its policy is ready to act, and `policy.instance` is the instance."""
    with checks.located(f"{path}: "):
        header, arrays = _read(path)
        if isinstance(header, dict):
            checks.format_version(header.get("version"), VERSION)
        checks.record(header, _HEADER, ("version", "solution", "policy", "settings", "instance"))
        policy_class = _POLICIES[checks.one_of(header["policy"], "policy", _POLICIES)]
        policy = policy_class.restore(from_document(header["instance"]), header["settings"], arrays)
        return Solution(policy=policy, **_figures(header["solution"]))


def _read(path: files.FilePath) -> tuple[Any, Arrays]:
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            header_size = archive.getinfo(_HEADER).file_size
            if unpacked > MAX_UNPACKED_BYTES or header_size > files.MAX_TEXT_BYTES:
                raise ValueError("it unpacks to more than the limit")
            arrays = {}
            for name in archive.namelist():
                if name.endswith(".npy"):
                    with archive.open(name) as member:
                        arrays[name.removesuffix(".npy")] = np.lib.format.read_array(
                            member, allow_pickle=False
                        )
            return json.loads(archive.read(_HEADER)), arrays
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror or error}). Check the path.") from None
    except (*_DAMAGE, MemoryError) as error:
        raise InputError(
            f"not a whole solution file ({error}). Make one with `ghp solve --out`."
        ) from None


def _figures(summary: Any) -> dict[str, Any]:
    names = ("method", "cost", "kind", "ci95", "lower_bound", "states", "seconds", "details")
    figures = dict(checks.record(summary, "solution", names))
    checks.text(figures["method"], "solution.method")
    checks.one_of(figures["kind"], "solution.kind", ("exact", "estimate"))
    for name in ("cost", "ci95", "lower_bound", "states", "seconds"):
        if name != "lower_bound" or figures[name] is not None:
            checks.real_number(figures[name], f"solution.{name}", -1e300, 1e300)
    if not isinstance(figures["details"], dict):
        raise InputError("solution.details is damaged. Solve and save again.")
    return figures
