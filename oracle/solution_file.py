"""Solution files: a zip of one JSON header and NumPy arrays. Nothing in them is ever run."""

import hashlib
import json
import zipfile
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

VERSION = 3  # 2 added the checksum; 3 has more features in a rate rule, and cuts by cohort
MAX_UNPACKED_BYTES = 16 * 10**9
_HEADER = "solution.json"
_OWN: list[type[StoredPolicy]] = [RecursionPolicy, OptimalPolicy, GreedyPolicy, RatePolicy]
_POLICIES = {policy.kind: policy for policy in (*_OWN, *rivals.POLICIES)}
_KEYS = ("version", "solution", "policy", "settings", "instance")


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
    header["checksum"] = _checksum(json.loads(json.dumps(header)), arrays)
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
        summed = (
            isinstance(header, dict) and checks.format_version(header.get("version"), VERSION) > 1
        )
        checks.record(header, _HEADER, (*_KEYS, "checksum") if summed else _KEYS)
        if summed and header["checksum"] != _checksum(header, arrays):
            raise InputError(
                "it has changed since it was written, so its figures may be wrong. "
                "Solve and save again."
            )
        policy_class = _POLICIES[checks.one_of(header["policy"], "policy", _POLICIES)]
        policy = policy_class.restore(from_document(header["instance"]), header["settings"], arrays)
        return Solution(policy=policy, **_figures(header["solution"]))


def _checksum(header: dict[str, Any], arrays: Arrays) -> str:
    """Return a hash of the content, which stays the same if the file is packed anew."""
    layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    described = json.dumps([[header[key] for key in _KEYS], layout], sort_keys=True)
    digest = hashlib.sha256(described.encode())
    for name in sorted(arrays):
        digest.update(arrays[name].ravel().view(np.uint8).data)
    return digest.hexdigest()


def _read(path: files.FilePath) -> tuple[Any, Arrays]:
    files.note_input(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if "policy.pth" in archive.namelist():
                raise InputError(
                    "it is a Stable-Baselines3 model, whose loading can run code. Load it in "
                    "Python, and give it with its env to oracle.measure or oracle.score."
                )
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
                        if member.read(1):  # zip checks a member's sum only at its end
                            raise ValueError(f"{name} is longer than its array")
            return json.loads(archive.read(_HEADER)), arrays
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the path.") from None
    except Exception as error:  # damage can fail in any of zipfile's and NumPy's parsers
        raise InputError(
            f"not a whole solution file ({str(error)[:100]!r}). Make one with `ghp solve --out`."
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
    _check_history(figures["details"].get("history", []))
    return figures


def _check_history(history: Any) -> None:
    field = "solution.details.history"
    if not isinstance(history, list) or not all(isinstance(point, dict) for point in history):
        raise InputError(f"{field} is damaged. Solve and save again.")
    for point in history:
        for name in ("seconds", "lower_bound", "cost", "ci95"):
            if name == "seconds" or point.get(name) is not None:
                checks.real_number(point.get(name), f"{field}: {name}", -1e300, 1e300)
